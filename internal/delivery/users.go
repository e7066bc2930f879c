package delivery

import (
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// user is what the sessions of one login share with those of her devices.
// All anonymous clients are one user.
type user struct {
	name        string
	queuedBytes atomic.Int64
	rate        rate

	sessions, connections int // guarded by the hub's lock
}

// user finds or adds a user. The hub is locked, as for the functions below.
func (h *Hub) user(name string) *user {
	if h.users[name] == nil {
		h.users[name] = &user{name: name}
	}
	return h.users[name]
}

// forgetIfIdle keeps a user until her rate has recovered, or reconnecting would reset it.
func (h *Hub) forgetIfIdle(u *user) {
	if u.sessions == 0 && u.rate.debt() <= 0 {
		delete(h.users, u.name)
	}
}

func (h *Hub) checkConnections(name string) error {
	if u, limit := h.users[name], h.limits.PerUser.Connections; u != nil && limit > 0 && u.connections >= limit {
		return mqtt.Errorf(mqtt.QuotaExceeded, "its user has %d connections already (limits.per_user.connections)", u.connections)
	}
	return nil
}

// checkSessions says why the user may not have another persistent session, or returns nil.
func (h *Hub) checkSessions(name string) error {
	held := h.durable.Held(name)
	if limit := h.limits.PerUser.Sessions; limit > 0 && held >= int64(limit) {
		return mqtt.Errorf(mqtt.QuotaExceeded, "its user has %d persistent sessions already (limits.per_user.sessions)", held)
	}
	if !h.durable.Fits(int64(h.limits.MaxSessions), name, 1) {
		return mqtt.Errorf(mqtt.QuotaExceeded, "there are %d persistent sessions already, and its user has %d (limits.max_sessions)", h.durable.Total(), held)
	}
	return nil
}

// burst is how far a user may be ahead of her rate: one second's messages pass at once.
const burst = time.Second

// start makes times into numbers that a change of the system clock leaves alone.
var start = time.Now()

// rate spaces out a user's messages. It is safe for concurrent use.
type rate struct {
	paidUntil atomic.Int64 // since start; each message moves it on
}

func (r *rate) debt() time.Duration { return time.Duration(r.paidUntil.Load()) - time.Since(start) }

// reserve gives a message its turn, and returns how long it has to wait for it.
func (r *rate) reserve(perSecond int) time.Duration {
	now := int64(time.Since(start))
	for {
		paid := r.paidUntil.Load()
		if next := max(paid, now) + int64(time.Second)/int64(perSecond); r.paidUntil.CompareAndSwap(paid, next) {
			return time.Duration(next-now) - burst
		}
	}
}
