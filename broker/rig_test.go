package broker

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// entities gives each user the topics under their name.
const entities = `
requesters:
  bob: {purposes: [care, research]}
entities:
  own: {topics: ["{user}/#"], owner: "{user}"}
`

// bobReads lets bob read everything, under constraints if there are any.
func bobReads(constraints string) string {
	text := entities + "policies:\n  shared:\n    entities: [own]\n    when: requester.name == \"bob\"\n"
	if constraints != "" {
		text += "    constraints: [" + constraints + "]\n"
	}
	return text
}

// rig is a broker in this process, with the users alice, bob and eve.
type rig struct {
	*Broker
	t       testing.TB
	cfg     *config.Config
	options Options
	logged  logBuffer
	address string
}

func newRig(t testing.TB, policies string, changes ...func(*rig)) *rig {
	t.Helper()
	dir := testkit.Dir(t, map[string]string{"passwd": testkit.Passwords("alice", "bob", "eve"), "policies/test.yaml": policies})
	r := &rig{t: t, cfg: config.Default()}
	r.cfg.Listeners[0].Address = "127.0.0.1:0"
	r.cfg.PasswordFile, r.cfg.Policies, r.cfg.DataDir = filepath.Join(dir, "passwd"), filepath.Join(dir, "policies"), filepath.Join(dir, "data")
	r.options.Log = slog.New(slog.NewTextHandler(&r.logged, nil))
	for _, change := range changes {
		change(r)
	}
	r.start()
	t.Cleanup(func() {
		r.stop()
		if strings.Contains(r.logged.String(), "panic") {
			t.Error("the broker panicked")
		}
		if t.Failed() {
			t.Log(r.logged.String())
		}
	})
	return r
}

func (r *rig) start() {
	r.t.Helper()
	b, err := Start(r.cfg, r.options)
	if err != nil {
		r.t.Fatal(err)
	}
	r.Broker, r.address = b, b.Addresses()[0].String()
}

func (r *rig) stop() {
	r.t.Helper()
	if err := r.Close(); err != nil {
		r.t.Error(err)
	}
}

func (r *rig) restart() {
	r.t.Helper()
	r.stop()
	r.start()
}

func (r *rig) connect(user string, options ...raw.Option) *raw.Client {
	r.t.Helper()
	return raw.Connect(r.t, r.address, user, options...)
}

func (r *rig) usePolicies(text string) {
	r.t.Helper()
	r.use(filepath.Join(r.cfg.Policies, "test.yaml"), text)
}

func (r *rig) use(path, text string) {
	r.t.Helper()
	testkit.WriteFile(r.t, path, text)
	if err := r.Reload(); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) waitLog(part string) {
	r.t.Helper()
	testkit.Eventually(r.t, "the log to say "+part, func() bool { return strings.Contains(r.logged.String(), part) })
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func same[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

// crash stops the broker, and leaves the data folder as it was just before.
func (r *rig) crash() {
	r.t.Helper()
	copied := filepath.Join(r.t.TempDir(), "data")
	for _, name := range []string{"format", "sessions.db"} {
		data, err := os.ReadFile(filepath.Join(r.cfg.DataDir, name))
		if err != nil {
			r.t.Fatal(err)
		}
		testkit.WriteFile(r.t, filepath.Join(copied, name), string(data))
	}
	r.stop()
	r.cfg.DataDir = copied
}

// onLog calls a function for each line that is logged.
type onLog func(line string)

func (f onLog) Write(line []byte) (int, error) {
	f(string(line))
	return len(line), nil
}
