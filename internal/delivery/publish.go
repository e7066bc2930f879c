package delivery

import (
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// promise says what the sender of a message expects of it.
type promise uint8

const (
	unacknowledged promise = iota
	refusable              // the sender waits for an answer, and can be told no
	retainOnly             // the message is not news; it only sets the retained one
)

// publisher carries messages of one client to their subscribers, one at a time.
type publisher struct {
	hub     *Hub
	session *session // nil for the broker itself
	client  *guard.Client

	decider        guard.Decider
	now            time.Time
	replaying      *retainedMessage
	lastTopicEntry *topicEntry
	candidates     []candidate // working memory of deliver
	members        []member    // and of share
	toFlush        []*Conn
	received       uint64
	touchedDisk    bool
	erasing        bool // its messages clear erased ones
}

// publish is the path of every message: from a client, a will or the upstream.
func (p *publisher) publish(m *mqtt.Message, purpose string, promised promise) mqtt.Code {
	p.received++
	p.now = m.Time
	r := p.lockTopic(m.Topic)
	defer func() { p.hub.topics.unlock(r) }()

	p.decider.Open(p.hub.guard, &r.topic, m, p.now)
	if m = p.decider.Write(&guard.Request{Client: p.client, Purpose: purpose, Tally: &r.writes}); m == nil {
		return mqtt.NotAuthorized
	}
	if m.Topic != r.topic.Name { // a constraint has rewritten it
		p.hub.topics.unlock(r)
		r = p.lockTopic(m.Topic)
	}
	if promised == retainOnly {
		p.hub.guard.Backdate(m)
	}
	if promised == refusable && p.cannotSave(m, r) {
		return mqtt.ServerUnavailable
	}
	accepted, retained := true, false
	if m.Retain {
		accepted, retained = p.retain(m, promised)
	}
	if !accepted {
		return mqtt.QuotaExceeded
	}
	if promised == retainOnly {
		return mqtt.Success
	}
	if !retained && !r.unretained {
		p.hub.outdateRetained(m.Topic)
	}
	r.unretained = !retained
	p.decider.UpdateContextAt(&r.topic, retained) // first, so that the reading that starts a situation is delivered under it

	p.hub.refresh(r) // after retain: a new subscriber gets the message one way or the other
	for readers := range r.bySession {
		p.deliver(readers)
	}
	for _, group := range r.groups {
		p.share(group)
	}
	return mqtt.Success
}

// cannotSave reports whether the message needs a disk that is failing.
func (p *publisher) cannotSave(m *mqtt.Message, r *topicEntry) bool {
	p.hub.refresh(r)
	return (m.Retain || r.durable || p.touchedDisk) && p.hub.journal.Fault() != nil
}

// deliver gives a session one copy, however many of its subscriptions match.
// It reports whether the session took it.
func (p *publisher) deliver(readers []reader) bool {
	m, s := p.decider.Message(), readers[0].session
	if m.QoS == 0 && !s.listening.Load() {
		return false
	}
	own := s == p.session && p.replaying == nil
	p.candidates = slices.Grow(p.candidates[:0], len(readers))[:len(readers)]
	for i := range readers {
		readers[i].fill(&p.candidates[i], own && readers[i].NoLocal) // [MQTT-3.8.3-3]
	}
	chosen, grant := guard.Choose(&p.decider, p.candidates)
	if grant == nil {
		return false
	}
	e := mqtt.Envelope{Retain: p.replaying != nil}
	for i := range p.candidates {
		if c := &p.candidates[i]; c.Covers(grant) {
			c.Subscription.Address(&e, m)
		}
	}
	return s.offer(p, &chosen.Request, grant, &e)
}

// share hands the message to the members of a shared subscription whose turn it is.
func (p *publisher) share(group []reader) {
	m := p.decider.Message()
	p.members = slices.Grow(p.members[:0], len(group))[:len(group)]
	for i := range group {
		r, c := &group[i], &p.members[i]
		c.Turn, c.Away = &r.turn, !r.session.listening.Load()
		r.fill(&c.Candidate, c.Away && min(m.QoS, r.QoS) == 0)
	}
	guard.Share(&p.decider, p.members, func(c *candidate, grant *guard.Grant) bool {
		var e mqtt.Envelope
		c.Subscription.Address(&e, m)
		return c.Subscription.session.offer(p, &c.Request, grant, &e)
	})
}
