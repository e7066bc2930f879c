package delivery

import (
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// turnLength is how many waiting messages are handled under one hold of the
// session's lock, which publishers may be waiting for.
const turnLength = 128

var reviews = sync.Pool{New: func() any { return new(guard.Review) }}

// offer hands a granted message to the session: straight to its connection if
// nothing is in the way, else to its outbox. It reports whether it was taken.
func (s *session) offer(p *publisher, request *guard.Request, grant *guard.Grant, e *mqtt.Envelope) bool {
	if m := grant.Message; len(m.Payload) == 0 && mqtt.CheckText(m.Topic) != nil { // it clears what format 1 could store
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended || p.replaying != nil && p.replaying.replaced.Load() || e.QoS == 0 && !s.listening.Load() {
		return false
	}
	c := s.conn
	direct := c != nil && c.client == request.Client && s.waiting.len() == 0 && c.canSend(e.QoS, s.nextSeq)

	var it *item
	if !direct || e.QoS > 0 && s.durable() {
		if it = s.keep(p, request, grant, e); it == nil {
			return false
		}
	}
	seq := s.nextSeq
	if e.QoS > 0 || s.link != nil {
		s.nextSeq++
	}
	switch {
	case !direct:
		s.waiting.push(it)
	case c.send(grant.Message, e, seq, it, p.now):
		p.decider.Record(request, grant)
	default:
		return false
	}
	s.wake(p)
	return true
}

// keep makes an item, on disk if it is owed across a restart. It returns nil
// when the outbox is full.
func (s *session) keep(p *publisher, request *guard.Request, grant *guard.Grant, e *mqtt.Envelope) *item {
	it := &item{Queued: p.decider.Queue(request, grant), Envelope: *e, seq: s.nextSeq}
	it.size, it.clearsErased = it.Size(), p.erasing && s.link != nil
	it.stored = s.durable() && (e.QoS > 0 || s.link != nil && e.Retain)
	if !s.hasRoomFor(it.size) {
		s.purge(p.now)
	}
	// During an outage, what may be lost must not crowd out what may not.
	yields := s.link != nil && !it.stored && (s.items >= s.hub.limits.MaxQueuedMessages/2 || s.bytes >= s.hub.limits.MaxQueuedBytes/2)
	if !it.clearsErased && (yields || !s.hasRoomFor(it.size)) {
		s.dropped(QueueFull)
		return nil
	}
	s.account(it, +1)
	if it.stored {
		s.saveItem(it)
		p.touchedDisk = true
	}
	return it
}

// wake sees to it that the session's consumer will notice a new message.
func (s *session) wake(p *publisher) {
	switch c := s.conn; {
	case s.link != nil:
		s.link.signal()
	case c == nil:
	case c.backlog() >= writeAt && c.flusher == p && len(p.toFlush) == 1:
		c.writeNow() // one stream need not wait for a writer to be scheduled
	case c.backlog() >= writeAt:
		c.startWriter()
	case c.flusher != p:
		c.flusher = p
		p.toFlush = append(p.toFlush, c)
	}
}

func (c *Conn) canSend(qos byte, seq uint64) bool {
	return c.open && c.backlog() < highWater && (qos == 0 || c.session.admits(seq, c.receiveMaximum))
}

func (c *Conn) canSendWaiting() bool {
	if !c.open || c.session.waiting.len() == 0 {
		return false
	}
	next := *c.session.waiting.at(0)
	return c.canSend(next.QoS, next.seq)
}

// send puts a message on the wire and reports whether it fitted. If the message has
// an item in the outbox, send keeps that until the acknowledgement or discards it.
func (c *Conn) send(m *mqtt.Message, e *mqtt.Envelope, seq uint64, it *item, now time.Time) bool {
	s, buf := c.session, c.buffer()
	e.ID = packetID(seq)
	var grown []byte
	if c.sentAliases.Max == 0 {
		grown = mqtt.AppendPublish(*buf, c.version, m, e, now)
	} else {
		grown = c.sentAliases.AppendPublish(*buf, m, e, now, c.maxPacketSize)
	}
	if len(grown)-len(*buf) > c.maxPacketSize { // [MQTT-3.1.2-25]
		s.dropped(TooLarge)
		if it != nil {
			c.withdraw(it)
		}
		return false
	}
	*buf = grown
	c.sent++
	if it != nil && !it.stored {
		s.discard(it)
		it = nil
	}
	if e.QoS > 0 {
		s.addInFlight(seq, e.QoS, it)
	}
	if e.QoS == 2 && s.durable() { // the client must not learn an id that a crash could make us forget
		c.hold = c.hub.journal.Tail()
	}
	return true
}

// sendWaiting sends from the outbox what the rules of this moment still allow.
func (c *Conn) sendWaiting() {
	if !c.canSendWaiting() {
		return
	}
	review, _ := reviews.Get().(*guard.Review)
	s, now := c.session, time.Now()
	for n := 0; n < turnLength && c.canSendWaiting(); n++ {
		it := s.waiting.pop()
		if !s.mayStillSend(it, review, now) {
			c.withdraw(it)
		} else if c.send(it.Allowed, &it.Envelope, it.seq, it, now) {
			review.Record()
		}
	}
	reviews.Put(review)
}

// mayStillSend decides a waiting message again.
func (s *session) mayStillSend(it *item, review *guard.Review, now time.Time) bool {
	if it.released {
		return false
	}
	if it.expired(now) {
		s.dropped(Expired)
		return false
	}
	if !s.hub.guard.Review(review, s.client.Load(), &it.Queued, now) {
		s.dropped(Revoked)
		return false
	}
	if it.stored && it.Allowed.CheckText() != nil { // format 1 could store such a message
		s.dropped(BadTopic)
		return false
	}
	return true
}

// withdraw gives up on an item's PUBLISH. A client that may have seen it at
// QoS 2 gets the PUBREL, or it would take the id's next message for a repeat.
func (c *Conn) withdraw(it *item) {
	if it.QoS == 2 && it.Dup {
		c.sendRelease(c.session.addInFlight(it.seq, it.QoS, it))
	} else {
		c.session.discard(it)
	}
}

// sendRelease sends a PUBREL, once it is certain that the PUBLISH will never be
// sent again [MQTT-4.3.3-6].
func (c *Conn) sendRelease(f *flight) {
	f.released = true
	if it := f.item; it != nil && !it.released {
		it.released = true
		c.session.saveItem(it)
	}
	c.reply(mqtt.AppendAck(nil, c.version, mqtt.TypePubrel, packetID(f.seq), mqtt.Success), c.session.durable())
}
