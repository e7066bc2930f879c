package delivery

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// retain stores or clears the topic's retained message. When the store is full, a
// sender that can be told no is refused; anyone else's message goes out live only.
func (p *publisher) retain(m *mqtt.Message, promised promise) (accepted, kept bool) {
	var next *retainedMessage
	var record []byte
	if len(m.Payload) > 0 { // [MQTT-3.3.1-6]
		from := retainedSource{Origin: p.decider.Origin(), user: p.decider.User()}
		if p.session != nil {
			from.sender = p.session.key.hash()
		}
		next = newRetained(p.decider.Keep(), from)
		next.isValue = promised != retainOnly
		record = encodeRetained(next)
	}
	h, rs := p.hub, &p.hub.retained
	rs.mu.Lock()
	defer rs.mu.Unlock()
	old, _ := rs.byTopic.Get(m.Topic)
	if next != nil && !p.hasRoomToRetain(old, next) {
		h.dropped(RetainedFull, p.client)
		if promised == refusable && p.session.link == nil {
			return false, false
		}
		if old != nil && old.user() != next.user() {
			return true, false // one user's lack of room does not erase another's message
		}
		next = nil // the old one is out of date all the same
	}
	rs.replace(old, next)
	if next != nil {
		h.journal.Put(next.recordKey(), record)
	} else if old != nil {
		h.journal.Delete(old.recordKey())
	}
	p.touchedDisk = true // even without a change, as an earlier clearing may be unsaved
	return true, next != nil
}

// outdateRetained notes that a topic's retained message, if it has one, is no longer
// its latest value. The topic's entry is locked.
func (h *Hub) outdateRetained(name string) {
	rs := &h.retained
	if _, ok := rs.Value(name); !ok {
		return
	}
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r, ok := rs.byTopic.Get(name); ok { // it may just have expired
		r.isValue = false
		h.journal.Put(r.recordKey(), encodeRetained(r))
	}
}

// hasRoomToRetain reports whether next may replace old, which may be nil. The messages are locked.
func (p *publisher) hasRoomToRetain(old, next *retainedMessage) bool {
	limits, bytes := &p.hub.limits, &p.hub.retained.bytes
	charge := next.size()
	if old != nil && old.user() == next.user() {
		charge -= old.size()
	}
	// What the upstream brings has met this limit on the node where it was published.
	isClient := p.session != nil && p.session.link == nil
	if limit := limits.PerUser.RetainedBytes; isClient && limit > 0 && charge > 0 && bytes.Held(next.user())+charge > limit {
		return false
	}
	growth := next.size() - old.size()
	return growth <= 0 || bytes.Fits(limits.MaxRetainedBytes, next.user(), growth)
}

// replay offers a retained message to a session that has just subscribed.
func (p *publisher) replay(r *retainedMessage, subs ...*subscription) {
	m := r.stored()
	if m.CheckText() != nil { // format 1 could store such a message
		return
	}
	var readers []reader
	for _, sub := range subs {
		if !sub.NoLocal || r.source.Value().sender != p.session.key.hash() { // [MQTT-3.8.3-3]
			readers = append(readers, reader{subscription: sub})
		}
	}
	if len(readers) == 0 {
		return
	}
	p.now, p.replaying = time.Now(), r
	defer func() { p.replaying = nil }()
	if err := p.decider.OpenStored(p.hub.guard, &guard.Topic{Name: m.Topic}, m, p.now); err != nil {
		p.hub.guard.LogWithheld(m.Topic, err)
		return
	}
	p.deliver(readers)
}

func (h *Hub) expireRetained(now time.Time) {
	rs := &h.retained
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, r := range rs.expiring {
		if r.expired(now) {
			rs.replace(r, nil)
			h.journal.Delete(r.recordKey())
		}
	}
}
