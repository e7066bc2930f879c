// Package delivery keeps MQTT sessions, subscriptions and retained messages, and
// carries each message to the subscribers that the guard lets have it.
//
// A publisher's own goroutine decides and fans out. Each session has one ordered,
// bounded outbox; a message that has to wait there is decided again when its turn
// comes. All state lives in memory, and a journal mirrors the part that must
// survive a crash. Acknowledgements wait for that journal.
//
// Locks are taken in this order: a topic's entry, the hub, a session, and last any one of
// the subscriptions, the retained messages and the journal.
// Clause numbers are those of MQTT 5.
package delivery

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/fair"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/ratelog"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const tidyInterval = 30 * time.Second

// Options are what a Hub needs.
type Options struct {
	Guard  *guard.Guard
	DB     *bbolt.DB
	Limits config.Limits
	Log    *slog.Logger
	// NoCache resolves every message from scratch. Tests use it to show that
	// caching changes no answer.
	NoCache bool
}

// Hub is the meeting point of all publishers and subscribers.
type Hub struct {
	guard   *guard.Guard
	limits  config.Limits
	log     *ratelog.Logger
	journal *store.Journal

	subscriptions subscriptions
	topics        topicCache
	retained      retainedMessages
	counters      counters

	mu         sync.Mutex
	sessions   map[sessionKey]*session
	users      map[string]*user
	durable    fair.Pool // sessions that are on disk
	lastSerial uint64
	lastNumber uint64 // of a durable session

	// running is held for reading by timers, so that Close can wait for them.
	running sync.RWMutex
	closed  bool
}

// Open loads what the database holds. Nothing expires or fires before Resume.
func Open(o Options) (*Hub, error) {
	h := &Hub{guard: o.Guard, limits: o.Limits, log: ratelog.New(o.Log)}
	h.sessions, h.users = map[sessionKey]*session{}, map[string]*user{}
	h.topics.disabled = o.NoCache
	h.retained.expiring = map[string]*retainedMessage{}
	var err error
	if h.journal, err = store.OpenJournal(o.DB, o.Log, (&loader{hub: h}).load); err != nil {
		return nil, err
	}
	h.guard.UseRetained(&h.retained)
	h.guard.UseRetainedValues(&h.retained)
	for _, s := range h.clientSessions() {
		s.expiry = h.capExpiry(s.expiry)
		if s.left.IsZero() { // the broker died under its connection
			s.left = time.Now()
			s.save()
		}
	}
	return h, nil
}

// Resume starts the timers: stored sessions can expire, and their wills fire.
func (h *Hub) Resume() {
	h.endRevokedSessions()
	for _, s := range h.clientSessions() {
		s.resumeTimers()
	}
	h.every(tidyInterval, h.tidy)
	h.every(reportInterval, h.reporter())
}

func (h *Hub) tidy() {
	h.topics.evictUnused()
	h.expireRetained(time.Now())
	h.endRevokedSessions()
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, u := range h.users {
		h.forgetIfIdle(u)
	}
}

// after runs f in d, unless the hub has closed by then.
func (h *Hub) after(d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() {
		h.running.RLock()
		defer h.running.RUnlock()
		defer func() { h.log.Panic(recover()) }()
		if !h.closed {
			f()
		}
	})
}

func (h *Hub) every(d time.Duration, f func()) {
	h.after(d, func() {
		h.every(d, f)
		f()
	})
}

// Fault returns why the hub cannot save right now, or nil.
func (h *Hub) Fault() error { return h.journal.Fault() }

// AwaitSaved returns once every change so far is on disk.
func (h *Hub) AwaitSaved(ctx context.Context) error { return h.journal.Tail().Wait(ctx) }

// Close saves what is left. Connections and the Link must have ended.
func (h *Hub) Close() error {
	h.running.Lock()
	h.closed = true
	h.running.Unlock()

	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.sessions {
		s.mu.Lock()
		s.stopTimers()
		s.mu.Unlock()
	}
	return h.journal.Close()
}
