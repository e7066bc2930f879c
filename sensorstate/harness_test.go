package sensorstate

import (
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
)

const entities = `version: 1
entities:
  heart: {topics: ["heart/{user}"], owner: "{user}", max_age: 10m}
  home: {topics: ["home/{user}/#"], owner: "{user}"}
  diary: {topics: ["diary/{user}"], owner: "{user}", history: true}
  weather: {topics: ["weather/#"], owner: null}
`

const emergency = entities + `situations:
  emergency: {when: 'sensor("heart/{user}").bpm > 150', for: 10s, hold: 15m}
`

const (
	unknown = eval.Unknown
	off     = eval.False
	on      = eval.True
)

// harness drives a store on the fake clock of synctest, which starts at midnight UTC.
type harness struct {
	*Store
	t       testing.TB
	db      *bbolt.DB
	options Options
	set     *eval.Set

	mu  sync.Mutex
	log strings.Builder
}

func withStore(t *testing.T, policies string, o Options, test func(*testing.T, *harness)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		h := &harness{t: t, db: openDB(t, filepath.Join(t.TempDir(), "context.db")), options: o}
		h.options.Log = slog.New(slog.NewTextHandler(h, nil))
		h.open(policies)
		defer func() { _ = h.Close() }()
		test(t, h)
	})
}

func openDB(t testing.TB, path string) *bbolt.DB {
	t.Helper()
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{NoSync: true})
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func compile(t testing.TB, policies string) *eval.Set {
	t.Helper()
	model, err := policy.Parse(policy.File{Path: "test.yaml", Data: []byte(policies)})
	check(t, err)
	set, err := eval.Compile(model, eval.Options{Location: time.UTC, Sources: []string{"outdoor"}})
	check(t, err)
	return set
}

func (h *harness) Write(p []byte) (int, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.log.Write(p)
}

func (h *harness) logged() string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.log.String()
}

func (h *harness) expectLogged(text string, times int) {
	h.t.Helper()
	if log := h.logged(); strings.Count(log, text) != times {
		h.t.Errorf("want %q %d times in the log:\n%s", text, times, log)
	}
}

func (h *harness) open(policies string) {
	h.t.Helper()
	var err error
	h.Store, err = Open(h.db, h.options)
	check(h.t, err)
	h.use(policies)
	synctest.Wait()
}

func (h *harness) use(policies string) {
	h.t.Helper()
	h.set = compile(h.t, policies)
	h.Use(h.set)
}

func (h *harness) restart(downtime time.Duration, policies string) {
	h.t.Helper()
	check(h.t, h.Close())
	time.Sleep(downtime)
	h.open(policies)
}

// crash goes on with a copy of the database as it is now.
func (h *harness) crash(policies string) {
	h.t.Helper()
	path := filepath.Join(h.t.TempDir(), "copy.db")
	check(h.t, h.db.View(func(tx *bbolt.Tx) error { return tx.CopyFile(path, 0o600) }))
	h.db = openDB(h.t, path)
	h.restart(0, policies)
}

func (h *harness) wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (h *harness) message(topic, payload string, retain bool) *eval.Message {
	m := new(eval.Message)
	m.Reset(h.set.Topic(topic), []byte(payload), 1, retain, time.Now())
	return m
}

func (h *harness) publish(topic, payload string) { h.Update(h.message(topic, payload, false)) }
func (h *harness) clear(topic string)            { h.Update(h.message(topic, "", true)) }

func (h *harness) expectValue(topic, want string) {
	h.t.Helper()
	if v, ok := h.Latest(topic); string(v.Payload) != want || ok != (want != "") {
		h.t.Errorf("%.40s is %.40q (%v), want %.40q", topic, v.Payload, ok, want)
	}
}

func situationNamed(set *eval.Set, name string) *eval.Situation {
	all := set.Situations()
	return all[slices.IndexFunc(all, func(s *eval.Situation) bool { return s.Name == name })]
}

func (h *harness) state(name, key string) eval.Truth {
	return h.Situation(situationNamed(h.set, name), []byte(key), time.Now())
}

func (h *harness) expect(name, key string, want eval.Truth) {
	h.t.Helper()
	if got := h.state(name, key); got != want {
		h.t.Errorf("at %s, %s(%s) is %v, want %v", time.Now().UTC().Format(time.StampNano), name, key, got, want)
	}
}

// expectChange checks the state just before and just at a time from now.
func (h *harness) expectChange(name, key string, after time.Duration, from, to eval.Truth) {
	h.t.Helper()
	h.wait(after - 1)
	h.expect(name, key, from)
	h.wait(1)
	h.expect(name, key, to)
}

// mayRead decides as the broker does.
func (h *harness) mayRead(set *eval.Set, requester string, m *eval.Message) bool {
	return set.Decide(&eval.Request{
		Requester: set.Requester(eval.Client{Name: requester}), Message: m, Access: policy.Read, Now: m.Time, Context: h.Store,
	}).Verdict != eval.Denied
}

// sizes counts what the store holds in memory.
func (h *harness) sizes() (entries, instances int) {
	h.eachEntry(func(*entry) { entries++ })
	for _, t := range h.plan.Load().trackers {
		instances += len(t.all())
	}
	return entries, instances
}

func (h *harness) records(bucket []byte) (n int) {
	check(h.t, h.db.View(func(tx *bbolt.Tx) error {
		n = tx.Bucket(bucket).Stats().KeyN
		return nil
	}))
	return n
}
