package server_test

import (
	"log/slog"
	"maps"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/mqttguard/mqttguard/broker"
	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// ownTopics gives each user the topics under their name.
const ownTopics = "entities:\n  own: {topics: [\"{user}/#\"], owner: \"{user}\"}\n"

// running is a broker in this process, with the users alice and bob.
type running struct {
	*broker.Broker
	t   *testing.T
	dir string

	mu  sync.Mutex
	log strings.Builder
}

// start takes the further keys of each listener, and files to add or replace.
func start(t *testing.T, files map[string]string, listeners ...string) *running {
	t.Helper()
	settings := "password_file: passwd\n" + files["mqttguard.yaml"] + "\nlisteners:\n"
	for _, keys := range listeners {
		settings += "  - {address: \"127.0.0.1:0\", " + keys + "}\n"
	}
	all := map[string]string{"passwd": testkit.Passwords("alice", "bob"), "policies/test.yaml": ownTopics}
	maps.Copy(all, files)
	all["mqttguard.yaml"] = settings
	r := &running{t: t, dir: testkit.Dir(t, all)}
	cfg, err := config.Load(filepath.Join(r.dir, "mqttguard.yaml"))
	must(t, err)
	r.Broker, err = broker.Start(cfg, broker.Options{Log: slog.New(slog.NewTextHandler(r, nil))})
	must(t, err)
	t.Cleanup(func() {
		must(t, r.Close())
		if t.Failed() || r.logged("panic") {
			t.Error(r.log.String())
		}
	})
	return r
}

func (r *running) address(listener int) string { return r.Addresses()[listener].String() }

func (r *running) connect(user string, options ...raw.Option) *raw.Client {
	r.t.Helper()
	return raw.Connect(r.t, r.address(0), user, options...)
}

func (r *running) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

func (r *running) logged(part string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Contains(r.log.String(), part)
}

func (r *running) waitLog(part string) {
	r.t.Helper()
	testkit.Eventually(r.t, "the log to say "+part, func() bool { return r.logged(part) })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var accepted = []byte{0x20, 2, 0, 0}
