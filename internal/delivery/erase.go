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
	h.mu.Lock()
	sessions, upstream := slices.Collect(maps.Values(h.sessions)), h.sessions[sessionKey{}]
	h.mu.Unlock()

	var candidates []stored.Message
	for _, s := range sessions {
		if s == upstream { // it may hold an older message than the one that it was still to get or to lose
			candidates = s.queuedRetained()
		} else {
			s.erase(covers)
		}
	}
	h.retained.Each(func(m stored.Message) { // no retained message can be written meanwhile
		if m.Owner == e.Owner || m.Owner == "" {
			candidates = append(candidates, m)
		}
	})
	toClear := map[string]time.Time{} // when each topic's message was published
	for _, m := range candidates {
		if covers(m) {
			toClear[m.Topic] = m.Time
		}
	}
	p := publisher{hub: h, erasing: true}
	for name, published := range toClear {
		// A crash must not keep the removal and lose the upstream's clearing.
		h.journal.Atomically(func() { p.clearErased(name, published, covers) })
	}
	p.flush()
	if upstream != nil { // last, so that after a crash its backlog still says which clearings are due
		upstream.erase(covers)
	}
	return h.journal.Tail().Wait(context.Background())
}

// mayHoldData is false for what an erasure has left or queued.
func (it *item) mayHoldData() bool {
	return it != nil && it.Original != nil && !it.clearsErased && (!it.released || len(it.Original.Payload) > 0)
}

func (it *item) message() stored.Message {
	return stored.Message{Message: it.Original, Origin: it.Origin}
}

// queuedRetained returns the messages in the outbox that set or clear a retained one, oldest first.
func (s *session) queuedRetained() (found []stored.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	note := func(it *item) {
		if it.mayHoldData() && it.Retain {
			found = append(found, it.message())
		}
	}
	for i := range s.flights.len() {
		note(s.flights.at(i).item)
	}
	for i := range s.waiting.len() {
		note(*s.waiting.at(i))
	}
	return found
}

// erase empties the session of what is covered.
func (s *session) erase(covers func(stored.Message) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.will != nil && covers(stored.Message{Message: &mqtt.Message{Topic: s.will.Message.Topic}}) {
		s.will = nil
		s.save()
	}
	isErased := func(it *item) bool { return it.mayHoldData() && covers(it.message()) }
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
			var c candidate
			readers[0].fill(&c, false)
			p.decider.BeforeStops(&c.Request, published, func() { p.deliver(readers) })
		}
	}
	for _, group := range r.groups {
		p.share(group)
	}
}

// WithdrawClearings takes erasures' clearings of some topics off the backlog. None may be in flight.
func (l *Link) WithdrawClearings(matches func(topic string) bool) {
	s := l.session
	s.mu.Lock()
	defer s.mu.Unlock()
	for range s.waiting.len() {
		if it := s.waiting.pop(); it.clearsErased && matches(it.Original.Topic) {
			s.discard(it)
		} else {
			s.waiting.push(it)
		}
	}
}
