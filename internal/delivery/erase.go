package delivery

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// Erase removes the retained messages, queued copies and wills that e covers, and
// returns once that is on disk. Subscribers and the upstream get a clearing for each
// retained message. Call it after Link.
func (h *Hub) Erase(e erasure.Erasure) error {
	covers := func(m stored.Message) bool { return h.guard.Erases(e, m) }
	h.journal.Atomically(func() { // a crash must not keep the removal and lose the upstream's clearing
		toClear := map[string]time.Time{} // when each topic's message was published
		h.mu.Lock()
		sessions := slices.Collect(maps.Values(h.sessions))
		h.mu.Unlock()
		for _, s := range sessions {
			s.erase(covers, toClear)
		}
		h.retained.Each(func(m stored.Message) {
			if covers(m) {
				toClear[m.Topic] = m.Time
			}
		})
		p := publisher{hub: h, erasing: true}
		defer p.flush()
		for name, published := range toClear {
			p.clearErased(name, published, covers)
		}
	})
	return h.journal.Tail().Wait(context.Background())
}

// erase empties the session of what is covered. It notes the topics whose retained
// message the upstream was still to get or to lose, as it may hold an older one.
func (s *session) erase(covers func(stored.Message) bool, toClear map[string]time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.will != nil && covers(stored.Message{Message: &mqtt.Message{Topic: s.will.Message.Topic}}) {
		s.will = nil
		s.save()
	}
	isErased := func(it *item) bool {
		holdsNothing := it == nil || it.Original == nil || it.clearsErased || it.released && len(it.Original.Payload) == 0
		if holdsNothing || !covers(stored.Message{Message: it.Original, Origin: it.Origin}) {
			return false
		}
		if it.Retain && s.key == (sessionKey{}) {
			toClear[it.Original.Topic] = it.Original.Time
		}
		return true
	}
	for range s.waiting.len() {
		switch it := s.waiting.pop(); {
		case !isErased(it):
			s.waiting.push(it)
		case it.QoS == 2 && it.Dup: // a PUBREL may be owed
			s.blank(it)
			s.waiting.push(it)
		default:
			s.discard(it)
		}
	}
	for i := range s.flights.len() {
		if it := s.flights.at(i).item; isErased(it) {
			s.blank(it)
		}
	}
	if s.conn != nil { // what stood in front may be gone
		s.conn.startWriter()
	}
}

// blank leaves of an item what it takes to end its exchange. It is never sent again.
func (s *session) blank(it *item) {
	empty := &mqtt.Message{Topic: it.Original.Topic}
	it.Queued, it.released = guard.Queued{Original: empty, Allowed: empty}, true
	if it.stored {
		s.saveItem(it)
	}
}

// clearErased clears a topic's retained message, unless a newer one has come.
func (p *publisher) clearErased(name string, published time.Time, covers func(stored.Message) bool) {
	r := p.lockTopic(name)
	defer p.hub.topics.unlock(r)
	if current, ok := p.hub.retained.Get(name); ok && !covers(current) {
		return
	}
	p.now = time.Now()
	clearing := &mqtt.Message{Topic: name, QoS: 1, Retain: true, Time: p.now}
	p.decider.OpenErasure(p.hub.guard, &r.topic, clearing)
	p.retain(clearing, unacknowledged)
	p.hub.refresh(r)
	for readers := range r.bySession {
		// An upstream that she has stopped since still holds what it got before.
		if !p.deliver(readers) && readers[0].session.key == (sessionKey{}) {
			request := readers[0].request()
			p.decider.BeforeStops(&request, published, func() { p.deliver(readers) })
		}
	}
	for _, group := range r.groups {
		p.share(group)
	}
}
