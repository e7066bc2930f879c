package hooks

import (
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/listeners"
	"go.uber.org/goleak"

	"github.com/mqttguard/mqttguard/broker"
	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// entities gives each user the topics under their name. Everyone reads and writes
// "end": a message there shows that nothing came before it.
const entities = `
requesters:
  bob: {purposes: [care, research]}
entities:
  own: {topics: ["home/{user}/#"], owner: "{user}"}
  end: {topics: [end], owner: null}
policies:
  end: {entities: [end], access: [read, write], when: "true"}
`

// grant is a policy for bob on everyone's own topics, with further keys.
func grant(name, keys string) string {
	return "  " + name + `: {entities: [own], when: requester.name == "bob", ` + keys + "}\n"
}

var (
	exact   = grant("exact", "access: [read]")
	rounded = grant("rounded", "constraints: [round: {step: 10}]")
)

// rig is a broker or a hooked mochi server, with the users alice, bob and eve.
type rig struct {
	t       *testing.T
	cfg     *config.Config
	logged  logBuffer
	version testkit.Version
	// sysInterval is the seconds between mochi's $SYS values.
	sysInterval int64

	address string
	reload  func() error
	stop    func()
	server  *mochi.Server // only with the hook
	hook    *Hook
}

func newRig(t *testing.T, policies string) *rig {
	t.Helper()
	dir := testkit.Dir(t, map[string]string{"passwd": testkit.Passwords("alice", "bob", "eve"), "policies/test.yaml": entities + policies})
	r := &rig{t: t, cfg: config.Default(), version: testkit.MQTT5, sysInterval: 3600, stop: func() {}}
	r.cfg.Listeners[0].Address = "127.0.0.1:0"
	r.cfg.PasswordFile, r.cfg.Policies, r.cfg.DataDir = filepath.Join(dir, "passwd"), filepath.Join(dir, "policies"), filepath.Join(dir, "data")
	t.Cleanup(func() {
		r.stop()
		if strings.Contains(r.logged.String(), "panic") {
			t.Error("the server panicked")
		}
		if t.Failed() {
			t.Log(r.logged.String())
		}
	})
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(&r.logged, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

// serve starts what `mqttguard serve` runs.
func (r *rig) serve() *rig {
	r.t.Helper()
	b, err := broker.Start(r.cfg, broker.Options{Log: r.logger()})
	r.must(err)
	r.address, r.reload = b.Addresses()[0].String(), b.Reload
	r.stop = func() { r.must(b.Close()) }
	return r
}

// step adds a hook to a mochi server.
type step func(*rig) error

func theHook(r *rig) error {
	r.hook = new(Hook)
	r.reload = func() error { return r.hook.engine.Reload() }
	return r.server.AddHook(r.hook, &HookOptions{Server: r.server, Config: r.cfg})
}

func allowAll(r *rig) error { return r.server.AddHook(new(auth.AllowHook), nil) }

// hooked starts a mochi server with the hook, which lets everyone in.
func (r *rig) hooked() *rig { return r.mochi(allowAll, theHook) }

// mochi starts a mochi server with these hooks, in this order.
func (r *rig) mochi(steps ...step) *rig {
	r.t.Helper()
	server := mochi.New(&mochi.Options{InlineClient: true, SysTopicResendInterval: r.sysInterval, Logger: r.logger()})
	r.server = server
	r.stop = sync.OnceFunc(func() {
		// mochi's Close can deadlock with a client that is just leaving, so all leave first.
		for _, cl := range server.Clients.GetAll() {
			cl.Stop(nil)
		}
		server.Listeners.ClientsWg.Wait()
		r.must(server.Close())
	})
	for _, add := range steps {
		r.must(add(r))
	}
	listener := listeners.NewTCP(listeners.Config{ID: "tcp", Address: "127.0.0.1:0"})
	r.must(server.AddListener(listener))
	r.must(server.Serve())
	r.address = listener.Address()
	return r
}

func (r *rig) connect(user string) *testkit.Client { return r.connectWith(testkit.Options{User: user}) }

func (r *rig) connectWith(o testkit.Options) *testkit.Client {
	r.t.Helper()
	o.Version = r.version
	c := testkit.Connect(r.t, r.address, o)
	r.t.Cleanup(c.Close) // ends paho's goroutines
	return c
}

// resume connects bob to his persistent session.
func (r *rig) resume() *testkit.Client {
	return r.connectWith(testkit.Options{User: "bob", ClientID: "phone", Persistent: true})
}

func (r *rig) raw(user string, options ...raw.Option) *raw.Client {
	r.t.Helper()
	return raw.Connect(r.t, r.address, user, options...)
}

func (r *rig) writePolicies(text string) {
	testkit.WriteFile(r.t, filepath.Join(r.cfg.Policies, "test.yaml"), text)
}

func (r *rig) usePolicies(policies string) {
	r.t.Helper()
	r.writePolicies(entities + policies)
	r.must(r.reload())
}

func (r *rig) waitLog(part string) {
	r.t.Helper()
	testkit.Eventually(r.t, "the log to say "+part, func() bool { return strings.Contains(r.logged.String(), part) })
}

// nothingMore fails the test if writer's messages so far have left a reader of "end" anything else.
func nothingMore(writer *testkit.Client, readers ...*testkit.Client) {
	for _, reader := range readers {
		settle(reader)
	}
	writer.Publish("end", "end")
	for _, reader := range readers {
		reader.Expect("end", "end")
	}
}

// retain has alice retain a message.
func (r *rig) retain(topic, payload string) {
	alice := r.connect("alice")
	alice.Retain(topic, payload)
	settle(alice)
}

// settle returns once the server is done with the client's packets. A PUBACK can
// come before the message is handed on, and a SUBACK before retained messages are.
func settle(c *testkit.Client) { c.Subscribe("settle") }

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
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
