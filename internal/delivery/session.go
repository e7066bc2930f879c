package delivery

import (
	"hash/fnv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// sessionKey scopes a client id to its requester, so that no one can reach
// another's session. The zero key is the upstream's: clients always have an id.
type sessionKey struct{ requester, clientID string }

// hash names a session in the retained messages that it publishes.
func (k sessionKey) hash() uint64 {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(k.requester + "\x00" + k.clientID))
	return hash.Sum64()
}

// session is an MQTT session, connected or not.
type session struct {
	hub    *Hub
	key    sessionKey
	user   *user
	serial uint64 // tells it from all other sessions since the start
	number uint64 // its name on disk; 0 if it ends with its connection

	client    atomic.Pointer[guard.Client] // as it last connected
	listening atomic.Bool                  // it has a connection or a Link

	mu            sync.Mutex
	ended         bool
	conn          *Conn
	link          *Link
	subscriptions map[string]*subscription // by the filter as the client wrote it
	variants      map[string]int           // by the filter without prefixes
	subscribed    store.Ticket             // for the last change to them
	filterBytes   int
	formerFilters []string        // the upstream's, from disk; they route nothing until there is a Link
	received      map[uint16]bool // QoS 2 packet ids that await their PUBREL
	outbox
	expiry time.Duration
	left   time.Time // when the last connection ended; zero while there is one
	will   *mqtt.Will
	timers []*time.Timer
}

func (s *session) durable() bool { return s.number != 0 }

// newSession makes and registers a session. The hub is locked.
func (h *Hub) newSession(key sessionKey, user string, number uint64) *session {
	h.lastSerial++
	s := &session{hub: h, key: key, serial: h.lastSerial, number: number, user: h.user(user)}
	s.user.sessions++
	h.sessions[key] = s
	if s.durable() {
		h.durable.Add(user, +1)
		h.lastNumber = max(h.lastNumber, number)
	}
	return s
}

// end forgets the session, and returns its will if that has not fired yet.
// The hub and the session are locked.
func (s *session) end() dueWill {
	h := s.hub
	s.ended = true
	s.stopTimers()
	for filter := range s.subscriptions {
		s.unsubscribe(filter)
	}
	for id := range s.received {
		s.release(id)
	}
	s.rewind()
	for s.waiting.len() > 0 {
		s.discard(s.waiting.pop())
	}
	s.outbox = outbox{}
	delete(h.sessions, s.key)
	s.user.sessions--
	h.forgetIfIdle(s.user)
	if s.durable() {
		h.durable.Add(s.user.name, -1)
		h.journal.Delete(s.recordKey())
	}
	return s.takeWill()
}

// startTimers sets the timers of a session that has no connection. It is locked.
func (s *session) startTimers() {
	left := s.left
	at := func(d time.Duration, due func() dueWill) {
		s.timers = append(s.timers, s.hub.after(time.Until(left.Add(d)), func() {
			s.whileAwaySince(left, due).publish()
		}))
	}
	if s.will != nil && s.will.Delay < s.expiry {
		at(s.will.Delay, func() dueWill {
			defer s.save()
			return s.takeWill()
		})
	}
	if s.expiry != mqtt.Forever {
		at(s.expiry, s.end)
	}
}

// whileAwaySince runs f under both locks, unless the client has come back.
func (s *session) whileAwaySince(left time.Time, f func() dueWill) dueWill {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended || !s.left.Equal(left) {
		return dueWill{}
	}
	return f()
}

// resumeTimers starts the timers of a session that was loaded from disk.
func (s *session) resumeTimers() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn == nil && !s.ended {
		s.stopTimers() // its client may have come and gone already
		s.startTimers()
	}
}

func (s *session) stopTimers() {
	for _, timer := range s.timers {
		timer.Stop()
	}
	s.timers = nil
}

func (h *Hub) capExpiry(asked time.Duration) time.Duration {
	if limit := h.limits.MaxSessionExpiry; limit > 0 {
		return min(asked, limit)
	}
	return asked
}

// dueWill is a will that is due. The zero value has none.
type dueWill struct {
	session *session
	client  *guard.Client
	will    *mqtt.Will
}

func (s *session) takeWill() dueWill {
	t := dueWill{session: s, client: s.client.Load(), will: s.will}
	s.will = nil
	return t
}

// publish publishes the will under the rules and logins of this moment. No lock is held.
func (t dueWill) publish() {
	if t.will == nil || t.will.Message.CheckText() != nil || !t.session.hub.guard.StillAdmits(t.client) {
		return
	}
	m := t.will.Message
	m.Time = time.Now()
	if t.will.Lifetime > 0 {
		m.Expires = m.Time.Add(t.will.Lifetime)
	}
	p := publisher{hub: t.session.hub, session: t.session, client: t.client}
	defer p.flush()
	p.publish(&m, t.will.Purpose, unacknowledged)
}
