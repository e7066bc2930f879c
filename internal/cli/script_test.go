package cli

import (
	"errors"
	"flag"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

var update = flag.Bool("update", false, "rewrite the expected output in testdata")

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"mqttguard": func() { os.Exit(Main()) }})
}

func TestScripts(t *testing.T) {
	ca := testkit.NewCA(t)
	testscript.Run(t, testscript.Params{
		Dir:           "testdata",
		UpdateScripts: *update,
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0") // or each command lingers for a second
			return nil
		},
		Cmds: map[string]func(ts *testscript.TestScript, negated bool, args []string){
			"exits":  scriptExits,
			"admits": scriptAdmits,
			// "issue NAME" writes NAME.pem and NAME.key.
			"issue": func(ts *testscript.TestScript, _ bool, args []string) {
				pair := ca.Issue(args[0])
				ts.Check(os.WriteFile(ts.MkAbs(args[0]+".pem"), []byte(pair.Cert), 0o600))
				ts.Check(os.WriteFile(ts.MkAbs(args[0]+".key"), []byte(pair.Key), 0o600))
			},
		},
	})
}

// scriptExits is "exits CODE PROGRAM ARGS...".
func scriptExits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	if exit, ok := errors.AsType[*exec.ExitError](ts.Exec(args[1], args[2:]...)); ok {
		code = exit.ExitCode()
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// scriptAdmits is "admits FILE USER PASSWORD".
func scriptAdmits(ts *testscript.TestScript, negated bool, args []string) {
	file, err := passwd.Load(ts.MkAbs(args[0]))
	ts.Check(err)
	if admitted := file.Verify(args[1], []byte(args[2])); admitted == negated {
		ts.Fatalf("admitted: %v", admitted)
	}
}
