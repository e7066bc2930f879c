package testkit

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// buildDir holds the binary. Main makes and removes it.
var buildDir string

// Main runs a package's tests and removes the binary that they built.
func Main(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "mqttguard-test-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	_ = os.RemoveAll(buildDir)
	os.Exit(code)
}

// Binary returns the path of mqttguard, built once from this checkout, with the
// race detector if the tests have it. MQTTGUARD_BINARY names one to test instead.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	must(t, err)
	return path
}

var build = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("MQTTGUARD_BINARY"); path != "" {
		return filepath.Abs(path)
	}
	if buildDir == "" {
		return "", errors.New("this package's TestMain must call testkit.Main")
	}
	path := filepath.Join(buildDir, "mqttguard")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	info, ok := debug.ReadBuildInfo()
	race := ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	output, err := Command("go", "build", fmt.Sprintf("-race=%t", race), "-buildvcs=false", "-pgo=off", "-ldflags=-w",
		"-o", path, "github.com/mqttguard/mqttguard/cmd/mqttguard").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("building mqttguard: %w\n%s", err, output)
	}
	return path, nil
})

// A Result is what a finished program left.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs mqttguard in dir until it ends.
func Run(t testing.TB, dir string, args ...string) Result {
	t.Helper()
	cmd := Command(Binary(t), args...)
	cmd.Dir = dir
	return Finish(t, cmd)
}

// Finish runs a command until it ends, or kills it after Patience and fails the test.
func Finish(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	must(t, cmd.Start())
	overdue := time.AfterFunc(Patience, func() { _ = cmd.Process.Kill() })
	_ = cmd.Wait() // The result has the exit code.
	if !overdue.Stop() {
		t.Fatalf("%s did not end:\n%s%s", cmd, tail(stdout.String()), tail(stderr.String()))
	}
	checkForCrash(t, cmd.String(), stderr.String())
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}
