package delivery

import (
	"math"
	"sort"
	"time"

	"github.com/mqttguard/mqttguard/internal/fair"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// packetIDs is how many packet ids there are. An id follows from a message's
// place in its outbox, so sending a message needs no write to disk.
const packetIDs = math.MaxUint16

func packetID(seq uint64) uint16 { return uint16(seq%packetIDs) + 1 } //nolint:gosec // below packetIDs

// outbox holds the messages for a session, in order. The session's lock guards it.
type outbox struct {
	waiting  ring[*item]
	flights  ring[flight] // sent; finished ones stay until all before them are too
	inFlight int
	nextSeq  uint64
	items    int
	bytes    int64
	purged   time.Time
	// retainedQueued counts the items that set or clear each retained topic. Only
	// the upstream's session keeps it.
	retainedQueued map[string]int
}

// item is a message that waits, or that may have to be sent again.
type item struct {
	guard.Queued
	mqtt.Envelope
	seq      uint64
	size     int64
	stored   bool
	released bool // the client has it; only the PUBREL is owed
	guessed  bool // it is marked Dup only because it may have been sent before a crash
	// clearsErased marks an erasure's clearing for the upstream. No limit or later decision holds it back.
	clearsErased bool
}

// expired applies only before delivery has begun [MQTT-3.3.2-5].
func (it *item) expired(now time.Time) bool {
	return !it.released && (!it.Dup || it.guessed) && it.Original.Expired(now)
}

// flight is a message in flight: it was sent, and awaits its acknowledgement.
type flight struct {
	seq            uint64
	qos            byte
	released, done bool
	item           *item // nil in a session that ends with its connection
}

// hasRoomFor reports whether the limits allow one more item.
func (s *session) hasRoomFor(size int64) bool {
	limits := &s.hub.limits
	return s.items < limits.MaxQueuedMessages && s.bytes+size <= limits.MaxQueuedBytes &&
		fair.Fits(limits.MaxTotalQueuedBytes, s.hub.counters.queuedBytes.Load(), s.user.queuedBytes.Load(), size)
}

// purge takes expired messages out of a full outbox, at most once a second.
func (s *session) purge(now time.Time) {
	if now.Sub(s.purged) < time.Second {
		return
	}
	s.purged = now
	for range s.waiting.len() {
		if it := s.waiting.pop(); it.expired(now) && (it.QoS < 2 || !it.Dup) { // else a PUBREL is owed
			s.dropped(Expired)
			s.discard(it)
		} else {
			s.waiting.push(it)
		}
	}
}

// account adds an item to the totals, or with -1 removes it.
func (s *session) account(it *item, sign int) {
	s.items += sign
	s.bytes += int64(sign) * it.size
	s.user.queuedBytes.Add(int64(sign) * it.size)
	s.hub.counters.queued.Add(int64(sign))
	s.hub.counters.queuedBytes.Add(int64(sign) * it.size)
	if it.Retain && s.retainedQueued != nil {
		name := it.Original.Topic
		if s.retainedQueued[name] += sign; s.retainedQueued[name] == 0 {
			delete(s.retainedQueued, name)
		}
	}
}

func (s *session) discard(it *item) {
	s.account(it, -1)
	if it.stored {
		s.hub.journal.Delete(s.itemKey(it.seq))
	}
}

// admits reports whether the message at seq may be sent: the client's Receive
// Maximum allows it [MQTT-3.3.4-9], and its packet id is free.
func (o *outbox) admits(seq uint64, receiveMaximum int) bool {
	return o.inFlight < receiveMaximum && (o.flights.len() == 0 || seq-o.flights.at(0).seq < packetIDs)
}

func (o *outbox) addInFlight(seq uint64, qos byte, it *item) *flight {
	o.flights.push(flight{seq: seq, qos: qos, item: it})
	o.inFlight++
	return o.flights.at(o.flights.len() - 1)
}

func (o *outbox) flightWithID(id uint16) *flight {
	if o.flights.len() == 0 {
		return nil
	}
	first := o.flights.at(0).seq
	return o.flightAt(first + (uint64(id)+packetIDs-uint64(packetID(first)))%packetIDs)
}

func (o *outbox) flightAt(seq uint64) *flight {
	i := 0
	if o.flights.len() > 0 && o.flights.at(0).seq != seq {
		i = sort.Search(o.flights.len(), func(i int) bool { return o.flights.at(i).seq >= seq })
	}
	if i == o.flights.len() || o.flights.at(i).seq != seq || o.flights.at(i).done {
		return nil
	}
	return o.flights.at(i)
}

// finish takes an acknowledged message out of the outbox.
func (s *session) finish(f *flight) {
	if f.item != nil {
		s.discard(f.item)
	}
	f.done, f.item = true, nil
	s.inFlight--
	for s.flights.len() > 0 && s.flights.at(0).done {
		s.flights.pop()
	}
}

// rewind puts unfinished flights back in front, to be sent again in order [MQTT-4.6.0-1].
func (o *outbox) rewind() {
	for i := o.flights.len() - 1; i >= 0; i-- {
		if it := o.flights.at(i).item; it != nil {
			it.Dup = true
			o.waiting.pushFront(it)
		}
	}
	o.flights, o.inFlight = ring[flight]{}, 0
}

// resending reports whether messages of an earlier connection still wait.
func (o *outbox) resending() bool { return o.waiting.len() > 0 && (*o.waiting.at(0)).Dup }

// firstUnsent is the place of the first message that no connection has seen.
func (o *outbox) firstUnsent() uint64 {
	for i := range o.waiting.len() {
		if it := *o.waiting.at(i); it.QoS > 0 && !it.Dup {
			return it.seq
		}
	}
	return o.nextSeq
}
