// Package testkit runs the real things that tests need: the built mqttguard
// binary, Mosquitto and other servers, and MQTT clients.
//
// Everything listens on loopback, and everything that a test starts ends with
// it. A package that uses Binary, Run or Serve calls Main from its TestMain.
package testkit

import (
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

// Patience is how long a test waits for an event before it fails. It is long
// because it must hold under the race detector on a busy machine.
const Patience = 60 * time.Second

// Need returns the path of a program. If the program is not installed it skips
// the test, or fails it when MQTTGUARD_NO_SKIP=1.
func Need(t testing.TB, program string) string {
	t.Helper()
	// Debian puts servers in /usr/sbin, which is not on an ordinary user's PATH.
	for _, name := range []string{program, "/usr/sbin/" + program, "/usr/local/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("MQTTGUARD_NO_SKIP") == "1" {
		t.Fatalf("%s is not installed, and MQTTGUARD_NO_SKIP forbids skipping", program)
	}
	t.Skipf("%s is not installed; \"make test\" installs it on Debian", program)
	return ""
}

// FreePort returns a loopback TCP port that stays this test's until it ends,
// also while its server is down for a restart.
//
// The port lies below the range from which outgoing connections take theirs,
// and a UDP socket of the same number keeps other tests, in any process, off it.
func FreePort(t testing.TB) int {
	t.Helper()
	const first, count = 12000, 20000
	for range 1000 {
		port := first + rand.IntN(count)
		claim, err := net.ListenPacket("udp", loopback(port))
		if err != nil {
			continue
		}
		probe, err := net.Listen("tcp", loopback(port))
		if err != nil {
			_ = claim.Close()
			continue
		}
		_ = probe.Close()
		t.Cleanup(func() { _ = claim.Close() })
		return port
	}
	t.Fatal("found no free port")
	return 0
}

// FreeAddress is FreePort as "127.0.0.1:PORT".
func FreeAddress(t testing.TB) string {
	t.Helper()
	return loopback(FreePort(t))
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// Eventually polls until done returns true, and fails the test if that takes
// longer than Patience. What names the awaited event.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// Dir returns a new temporary folder that holds the files, by relative path.
func Dir(t testing.TB, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		WriteFile(t, filepath.Join(dir, name), content)
	}
	return dir
}

// WriteFile replaces a file in one step, so that a watcher never reads half of
// it. It makes the folders on the way.
func WriteFile(t testing.TB, path, content string) {
	t.Helper()
	dir, name := filepath.Split(path)
	draft := filepath.Join(dir, "."+name+".draft")
	must(t, os.MkdirAll(dir, 0o700))
	must(t, os.WriteFile(draft, []byte(content), 0o600))
	must(t, os.Rename(draft, path))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
