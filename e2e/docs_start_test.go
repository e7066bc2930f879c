package e2e

import (
	"encoding/json"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

var listeningForHTTP = regexp.MustCompile(`address=(\S+) protocol=http`)

// docsStarterSet runs init and moves its listener and its console to free ports.
func docsStarterSet(t *testing.T) (dir, address string) {
	dir, address = t.TempDir(), testkit.FreeAddress(t)
	if result := testkit.Run(t, dir, "init"); result.Code != 0 {
		t.Fatal(result.Stderr)
	}
	docsEdit(t, filepath.Join(dir, "mqttguard.yaml"), "127.0.0.1:1883", address)
	docsEdit(t, filepath.Join(dir, "mqttguard.yaml"), "127.0.0.1:8080", testkit.FreeAddress(t))
	return dir, address
}

func docsEdit(t *testing.T, path, from, to string) {
	testkit.WriteFile(t, path, strings.Replace(docsRead(t, path), from, to, 1))
}

func TestGettingStarted(t *testing.T) {
	page := docsRead(t, "../docs/guides/first-share.md")
	dir, address := docsStarterSet(t)
	for _, user := range []string{"alice", "bob"} {
		passwd := testkit.Command(testkit.Binary(t), "passwd", user, "--stdin")
		passwd.Dir, passwd.Stdin = dir, strings.NewReader(user+"-secret\n")
		if result := testkit.Finish(t, passwd); result.Code != 0 {
			t.Fatal(result.Stderr)
		}
	}
	server := testkit.Start(t, dir, nil, testkit.Binary(t), "serve")
	server.WaitLog("msg=ready")

	host, port, _ := net.SplitHostPort(address)
	client := func(program, user string, args ...string) string {
		args = append(args, "-h", host, "-p", port, "-u", user, "-P", user+"-secret")
		result := testkit.Finish(t, testkit.Command(testkit.Need(t, program), args...))
		if result.Code != 0 {
			t.Fatal(result.Stderr)
		}
		return result.Stdout
	}
	receive := func(user string) string { return client("mosquitto_sub", user, "-t", "#", "-C", "1") }

	client("mosquitto_pub", "alice", "-r", "-t", "owntracks/alice/phone", "-m", `{"_type":"location","lat":48.7451,"lon":9.1066,"batt":80}`)
	for _, user := range []string{"alice", "bob"} {
		if got := receive(user); !strings.Contains(page, user+"-secret -t '#' -C 1\n"+got) {
			t.Errorf("the page does not show what %s gets: %s", user, got)
		}
	}
	before := receive("bob")
	docsEdit(t, filepath.Join(dir, "policies", "home.yaml"), "meters: 1000", "meters: 10000")
	server.WaitLog("msg=reloaded")
	if after := receive("bob"); after == before {
		t.Errorf("bob still gets %s", after)
	}

	s := &testkit.Server{HTTP: listeningForHTTP.FindStringSubmatch(server.Log())[1]}
	alice, bob := consoleVisitor(t, s), consoleVisitor(t, s)
	alice.login("alice", "alice-secret").is(http.StatusSeeOther)
	alice.get("/").is(http.StatusOK, "bob")
	bob.login("bob", "bob-secret").is(http.StatusSeeOther)
	bob.get("/metrics").is(http.StatusForbidden)
	const position = "/api/v1/values/owntracks/alice/phone"
	bob.get(position).is(http.StatusOK)
	offset := len(server.Log())
	docsEdit(t, filepath.Join(dir, "policies", "home.yaml"), "family_of: [alice]", "family_of: []")
	server.WaitLogAfter(offset, "msg=reloaded") // none of the starter's tests stands in the way
	bob.get(position).is(http.StatusNotFound)
}

func TestServeLogFlagsAndSignals(t *testing.T) {
	dir, address := docsStarterSet(t)
	server := testkit.Start(t, dir, nil, testkit.Binary(t), "serve", "--log-format", "json", "--log-level", "warn")
	server.WaitListening(address)
	testkit.WriteFile(t, filepath.Join(dir, "passwd"), "not\x00text")
	server.Signal(syscall.SIGHUP)
	server.WaitLog(`"msg":"reload failed"`)
	server.Signal(os.Interrupt)
	if code := server.Wait(); code != 0 {
		t.Errorf("Ctrl-C gave the exit code %d", code)
	}
	for line := range strings.Lines(server.Log()) {
		var entry struct{ Level string }
		if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Level == "INFO" {
			t.Errorf("not a warning in JSON: %s", line)
		}
	}
}
