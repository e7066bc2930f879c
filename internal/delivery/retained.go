package delivery

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/fair"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// levelSize is about what one level of a topic can cost in the tree, in bytes.
const levelSize = 128

type retainedMessage struct {
	stored.Message
	user   string // who is charged for it
	sender uint64 // the session that published it, for No Local
	// replaced stops a replay that a newer, live message has overtaken.
	replaced atomic.Bool
}

func (r *retainedMessage) size() int64 {
	if r == nil {
		return 0
	}
	return r.Size() + int64(len(r.Writer)) + levelSize*int64(topic.Levels(r.Topic))
}

type retainedMessages struct {
	mu       sync.RWMutex
	byTopic  topic.Tree[*retainedMessage]
	expiring map[string]*retainedMessage
	count    int64
	bytes    fair.Pool
}

// put sets or, with nil, clears a topic's message in memory. The lock is held.
func (rs *retainedMessages) put(name string, next *retainedMessage) {
	if old, ok := rs.byTopic.Get(name); ok {
		old.replaced.Store(true)
		rs.count--
		rs.bytes.Add(old.user, -old.size())
		delete(rs.expiring, name)
	}
	if next == nil {
		rs.byTopic.Delete(name)
		return
	}
	rs.byTopic.Set(name, next)
	rs.count++
	rs.bytes.Add(next.user, next.size())
	if !next.Expires.IsZero() {
		rs.expiring[name] = next
	}
}

// within returns the live messages that filter matches, in no order.
func (rs *retainedMessages) within(filter string) (found []*retainedMessage) {
	now := time.Now()
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	rs.byTopic.Within(filter, func(r *retainedMessage) {
		if !r.Expired(now) {
			found = append(found, r)
		}
	})
	return found
}

// Get implements [guard.Retained].
func (rs *retainedMessages) Get(name string) (stored.Message, bool) {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	if r, ok := rs.byTopic.Get(name); ok {
		return r.Message, true
	}
	return stored.Message{}, false
}

// Each implements [guard.Retained].
func (rs *retainedMessages) Each(visit func(stored.Message)) {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	rs.byTopic.All(func(r *retainedMessage) { visit(r.Message) })
}

// retain stores or clears the topic's retained message. When the store is full, a
// sender that can be told no is refused; anyone else's message goes out live only.
func (p *publisher) retain(m *mqtt.Message, promised promise) (accepted bool) {
	var next *retainedMessage
	var record []byte
	if len(m.Payload) > 0 { // [MQTT-3.3.1-6]
		next = &retainedMessage{Message: p.decider.Store(), user: p.decider.User()}
		if p.session != nil {
			next.sender = p.session.key.hash()
		}
		record = encodeRetained(next)
	}
	h, rs, key := p.hub, &p.hub.retained, retainedKey(m.Topic)
	rs.mu.Lock()
	defer rs.mu.Unlock()
	old, _ := rs.byTopic.Get(m.Topic)
	if next != nil && !p.hasRoomToRetain(old, next) {
		h.dropped(RetainedFull, p.client)
		if promised == refusable && p.session.link == nil {
			return false
		}
		if old != nil && old.user != next.user {
			return true // one user's lack of room does not erase another's message
		}
		next = nil // the old one is out of date all the same
	}
	rs.put(m.Topic, next)
	if next != nil {
		h.journal.Put(key, record)
	} else if old != nil {
		h.journal.Delete(key)
	}
	p.touchedDisk = true // even without a change, as an earlier clearing may be unsaved
	return true
}

// hasRoomToRetain reports whether next may replace old, which may be nil. The messages are locked.
func (p *publisher) hasRoomToRetain(old, next *retainedMessage) bool {
	limits, bytes := &p.hub.limits, &p.hub.retained.bytes
	charge := next.size()
	if old != nil && old.user == next.user {
		charge -= old.size()
	}
	// What the upstream brings has met this limit on the node where it was published.
	isClient := p.session != nil && p.session.link == nil
	if limit := limits.PerUser.RetainedBytes; isClient && limit > 0 && charge > 0 && bytes.Held(next.user)+charge > limit {
		return false
	}
	growth := next.size() - old.size()
	return growth <= 0 || bytes.Fits(limits.MaxRetainedBytes, next.user, growth)
}

// replay offers a retained message to a session that has just subscribed.
func (p *publisher) replay(r *retainedMessage, subs ...*subscription) {
	if r.CheckText() != nil { // format 1 could store such a message
		return
	}
	var readers []reader
	for _, sub := range subs {
		if !sub.NoLocal || r.sender != p.session.key.hash() { // [MQTT-3.8.3-3]
			readers = append(readers, reader{subscription: sub})
		}
	}
	if len(readers) == 0 {
		return
	}
	p.now, p.replaying = time.Now(), r
	defer func() { p.replaying = nil }()
	if err := p.decider.OpenStored(p.hub.guard, &guard.Topic{Name: r.Topic}, r.Message, p.now); err != nil {
		p.hub.guard.LogWithheld(r.Topic, err)
		return
	}
	p.deliver(readers)
}

func (h *Hub) expireRetained(now time.Time) {
	rs := &h.retained
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for name, r := range rs.expiring {
		if r.Expired(now) {
			rs.put(name, nil)
			h.journal.Delete(retainedKey(name))
		}
	}
}
