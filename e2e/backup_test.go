package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mqttguard/mqttguard/internal/control"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

func serveWithDataIn(t *testing.T, folder string) *testkit.Server {
	return testkit.Serve(t, map[string]string{
		"mqttguard.yaml":     strings.Replace(testkit.Config, "data_dir: data", "data_dir: "+folder, 1),
		"passwd":             testkit.Passwords("alice"),
		"policies/test.yaml": "entities:\n  own: {topics: [\"{user}/#\"], owner: \"{user}\"}\n",
	})
}

func expectCommand(t *testing.T, dir string, code int, output string, args ...string) testkit.Result {
	t.Helper()
	result := testkit.Run(t, dir, args...)
	if result.Code != code || !strings.Contains(result.Stdout+result.Stderr, output) {
		t.Fatalf("%q exits with %d, want %d and %q:\n%s%s", args, result.Code, code, output, result.Stdout, result.Stderr)
	}
	return result
}

func statusOf(t *testing.T, s *testkit.Server) (status control.Status) {
	t.Helper()
	if err := json.Unmarshal([]byte(expectCommand(t, s.Dir, 0, "", "status", "--json").Stdout), &status); err != nil {
		t.Fatal(err)
	}
	return status
}

func TestStatusAsksTheRunningBroker(t *testing.T) {
	t.Parallel()
	folder := strings.Repeat("longer-than-a-socket-address/", 5) + "data"
	s := serveWithDataIn(t, folder)
	s.Connect("alice").Retain("alice/door", "open")
	if got := statusOf(t, s); !got.Ready || got.PID != s.PID() || got.Connections != 1 || got.Retained.Count != 1 || len(got.Problems) != 0 {
		t.Errorf("got %+v", got)
	}
	socket := filepath.Join(s.Dir, folder, "control.sock")
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	expectCommand(t, s.Dir, 1, "another mqttguard", "serve")
	expectCommand(t, t.TempDir(), 0, s.Address+" (tcp)", "status", "--data-dir", filepath.Dir(socket))

	s.Kill()
	expectCommand(t, s.Dir, 1, "no broker is running", "status")
	s.Restart()
	s.WriteFile("policies/wrong.yaml", "entitys: {}\n")
	s.WaitLog("reload failed")
	expectCommand(t, s.Dir, 0, "wrong.yaml:1", "status")
	s.Stop()
	if _, err := os.Lstat(socket); err == nil {
		t.Error("the socket is left behind")
	}
	expectCommand(t, s.Dir, 1, "no broker is running", "backup", "data.tar.gz")
	if left, _ := filepath.Glob(filepath.Join(s.Dir, "[.d]*")); len(left) > 0 {
		t.Errorf("a failed backup leaves %q", left)
	}
}

func TestABackupUnderLoadHasAllThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	s := serveWithDataIn(t, "data")
	alice := s.Connect("alice")
	alice.Publish("alice/not-retained", "x")
	var acknowledged atomic.Int64
	var done atomic.Bool
	var load sync.WaitGroup
	load.Go(func() {
		for i := 0; !done.Load(); i++ {
			if err := alice.Send(testkit.Message{Topic: fmt.Sprint("alice/", i), Payload: strconv.Itoa(i), QoS: 1, Retain: true}); err != nil {
				t.Error(err)
				return
			}
			acknowledged.Add(1)
		}
	})
	stop := func() { done.Store(true); load.Wait() }
	defer stop()
	testkit.Eventually(t, "some load", func() bool { return acknowledged.Load() > 50 })
	before, file := acknowledged.Load(), filepath.Join(t.TempDir(), "data.tar.gz")
	expectCommand(t, s.Dir, 0, "Saved", "backup", file)
	stop()
	expectCommand(t, s.Dir, 1, "is in the data folder", "backup", "data/sessions.db")
	expectCommand(t, s.Dir, 1, "is not empty", "restore", file)

	folder := filepath.Join(t.TempDir(), "data")
	expectCommand(t, s.Dir, 0, "Restored", "restore", "--data-dir", folder, file)
	s.Stop()
	was, is := filesIn(t, filepath.Join(s.Dir, "data")), filesIn(t, folder)
	if len(is) != len(was) || is["secret"] != was["secret"] || !strings.Contains(is["context.db"], "alice/not-retained") {
		t.Errorf("%d of %d files are restored, or the secret or a latest value is not", len(is), len(was))
	}
	restored := serveWithDataIn(t, folder)
	count := statusOf(t, restored).Retained.Count
	if count < before {
		t.Fatalf("%d messages are restored, and %d were acknowledged", count, before)
	}
	reader := restored.Connect("alice").Subscribe("alice/#")
	for range count {
		if m := reader.Next(); m.Topic != "alice/"+m.Payload {
			t.Fatalf("got %+v", m)
		} else if n, _ := strconv.ParseInt(m.Payload, 10, 64); n >= count {
			t.Fatalf("message %d is there, but not all before it", n)
		}
	}
}

func filesIn(t *testing.T, folder string) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(folder)
	if err != nil {
		t.Fatal(err)
	}
	files := map[string]string{}
	for _, entry := range entries {
		files[entry.Name()] = docsRead(t, filepath.Join(folder, entry.Name()))
	}
	return files
}

func TestADamagedDatabaseEndsTheStartAndChangesNothing(t *testing.T) {
	t.Parallel()
	s := serveWithDataIn(t, "data")
	alice := s.Connect("alice")
	alice.Retain("alice/retained", "x")
	alice.Publish("alice/latest", strings.Repeat("long value ", 2000))
	s.Stop()
	folder, random, page := filepath.Join(s.Dir, "data"), rand.NewChaCha8([32]byte{17}), os.Getpagesize()
	s.WriteFile("data/format", "1\n")
	whole := filesIn(t, folder)
	try := func(name, damaged string) {
		t.Helper()
		s.WriteFile("data/"+name, damaged)
		before := filesIn(t, folder)
		result := expectCommand(t, s.Dir, 1, "the file is damaged", "serve")
		if !strings.Contains(result.Stderr, name) || !maps.Equal(filesIn(t, folder), before) {
			t.Errorf("%s is not named, or the folder has changed: %s", name, result.Stderr)
		}
		s.WriteFile("data/"+name, whole[name])
	}
	for name, data := range whole {
		if filepath.Ext(name) == ".db" {
			garbage := make([]byte, len(data)-2*page)
			try(name, data[:2*page]+string(garbage))
			_, _ = random.Read(garbage)
			try(name, data[:2*page]+string(garbage))
			try(name, data[:3*page])
		}
	}
	try("context.db", strings.ReplaceAll(whole["context.db"], "long value", "lone value"))
	try("sessions.db", "")
	s.Restart()
	s.Connect("alice").Subscribe("alice/#").Expect("alice/retained", "x")
}
