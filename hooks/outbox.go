package hooks

import (
	"cmp"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// outbox holds a session's messages until the client has them. mochi's own queue
// will not do: it sends again without asking a hook, and stalls a publisher
// behind a slow reader. The session's lock guards an outbox.
type outbox struct {
	hook     *Hook
	waiting  []*item
	inFlight map[uint16]*item // by packet id
	sent     uint64
	lastID   uint16
	items    int
	bytes    int64
	purged   time.Time
}

// item is a message that waits, or that may have to be sent again.
type item struct {
	guard.Queued
	mqtt.Envelope
	size     int64
	order    uint64 // in which it was last sent
	released bool   // only the PUBREL is left to send
}

// offer hands a granted message to the session, and reports whether it was taken.
func (s *session) offer(d *guard.Decider, req *guard.Request, grant *guard.Grant, e mqtt.Envelope) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended || e.QoS == 0 && !s.conn.open {
		return false
	}
	it := &item{Queued: d.Queue(req, grant), Envelope: e}
	if it.size = it.Size(); !s.makeRoom(it.size) {
		atomic.AddInt64(&s.hook.server.Info.MessagesDropped, 1)
		s.hook.log.Warn(s.user, "message dropped", "requester", s.user, "client_id", s.id, "reason", "the queue is full")
		return false
	}
	s.account(it, +1)
	if len(s.waiting) == 0 && s.conn.who == req.Client && s.canSend(it) {
		s.send(it)
		d.Record(req, grant)
	} else {
		s.waiting = append(s.waiting, it)
	}
	return true
}

// makeRoom reports whether the limits allow one more item. It takes expired ones
// out of a full outbox, at most once a second.
func (o *outbox) makeRoom(size int64) bool {
	limits := &o.hook.limits
	fits := func() bool {
		return o.items < limits.MaxQueuedMessages && o.bytes+size <= limits.MaxQueuedBytes &&
			o.hook.queuedBytes.Load()+size <= limits.MaxTotalQueuedBytes
	}
	if !fits() && time.Since(o.purged) >= time.Second {
		o.purged = time.Now()
		o.discardIf(func(it *item) bool { return !it.Dup && o.expired(it, o.purged) })
	}
	return fits()
}

// expired honours the server's maximum too.
func (o *outbox) expired(it *item, now time.Time) bool {
	maximum := o.hook.server.Options.Capabilities.MaximumMessageExpiryInterval
	return it.Allowed.Expired(now) || maximum > 0 && now.Unix()-it.Allowed.Time.Unix() > maximum
}

// account adds an item to the totals, or with -1 removes it.
func (o *outbox) account(it *item, sign int) {
	o.items += sign
	o.bytes += int64(sign) * it.size
	o.hook.queuedBytes.Add(int64(sign) * it.size)
}

func (o *outbox) discardIf(condition func(*item) bool) {
	o.waiting = slices.DeleteFunc(o.waiting, func(it *item) bool {
		if !condition(it) {
			return false
		}
		o.account(it, -1)
		return true
	})
}

// canSend reports whether the connection has room, and the client's Receive
// Maximum allows the message [MQTT-3.3.4-9].
func (s *session) canSend(it *item) bool {
	c := s.conn
	window := min(cmp.Or(int(c.cl.Properties.Props.ReceiveMaximum), maxPacketID), s.hook.limits.MaxInflight)
	return c.open && c.unwritten < maxUnwritten && (it.QoS == 0 || len(s.inFlight) < window)
}

const maxPacketID = 1<<16 - 1

func (s *session) send(it *item) {
	if it.QoS == 0 {
		s.account(it, -1)
	} else {
		// Those that are sent again come first, so no new message takes one of their ids.
		for taken := it.ID == 0; taken; taken = s.inFlight[it.ID] != nil {
			s.lastID = s.lastID%maxPacketID + 1
			it.ID = s.lastID
		}
		if s.inFlight == nil {
			s.inFlight = map[uint16]*item{}
		}
		s.sent++
		s.inFlight[it.ID], it.order = it, s.sent
	}
	s.conn.write(it)
}

// sendWaiting sends what the rules of this moment still allow.
func (s *session) sendWaiting() {
	if len(s.waiting) == 0 || !s.canSend(s.waiting[0]) || s.hook.stopped.Load() {
		return
	}
	defer func() { s.hook.log.Panic(recover()) }()
	review, now := new(guard.Review), time.Now()
	for len(s.waiting) > 0 && s.canSend(s.waiting[0]) {
		it := s.waiting[0]
		s.waiting[0], s.waiting = nil, s.waiting[1:]
		switch {
		case !it.released && !s.expired(it, now) && s.hook.engine.Guard.Review(review, s.conn.who, &it.Queued, now):
			s.send(it)
			review.Record()
		case it.QoS == 2 && it.Dup: // without a PUBREL, the client could take this id's next message for a repeat
			it.released = true
			s.send(it)
		default:
			s.account(it, -1)
		}
	}
}

// acknowledged handles a PUBACK, PUBREC or PUBCOMP, and reports whether it was for this outbox.
func (s *session) acknowledged(pk *packets.Packet) bool {
	it := s.inFlight[pk.PacketID]
	switch kind := pk.FixedHeader.Type; {
	case it == nil:
		return false
	case kind == packets.Pubrec && it.QoS == 2 && !mqtt.Code(pk.ReasonCode).Failed():
		if !it.released {
			it.released = true
			s.conn.write(it)
		}
	case kind == packets.Puback && it.QoS == 1, kind == packets.Pubrec && it.QoS == 2, kind == packets.Pubcomp && it.released:
		s.finish(it)
	}
	return true
}

func (s *session) finish(it *item) {
	delete(s.inFlight, it.ID)
	s.account(it, -1)
	s.sendWaiting()
}

// suspend stops sending, and puts unfinished messages back in front, to be sent
// again in order [MQTT-4.6.0-1].
func (s *session) suspend() {
	s.conn.open, s.conn.pending = false, nil
	again := slices.SortedFunc(maps.Values(s.inFlight), func(a, b *item) int { return cmp.Compare(a.order, b.order) })
	for _, it := range again {
		it.Dup = true
	}
	s.waiting, s.inFlight = append(again, s.waiting...), nil
}
