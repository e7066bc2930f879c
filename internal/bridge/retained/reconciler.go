// Package retained keeps our retained messages and the upstream's alike.
//
// MQTT has no way to ask what became of retained messages during an outage. A
// [Mirror] therefore remembers a digest of each that the upstream holds, and a
// [Reconciler] compares these with the replay: the retained messages that a broker
// sends for a new subscription. The rules:
//
//   - A replayed message that equals the mirror is not delivered again.
//   - While our own write to a topic waits in the backlog, ours is the one that stays.
//   - A message that the upstream had, and no longer has, was cleared. Brokers cut
//     long replays short, so only a probe shows that: a subscription to that one topic.
//
// The package does no network I/O. The bridge subscribes, and reports what comes.
package retained

import (
	"bytes"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// maxNoted bounds each list of topics that wait for something. Topics that the
// upstream chooses are noted by digest, as each may take 64 KiB.
const maxNoted = 100000

// Local is our own broker.
type Local interface {
	// Publish delivers a message. Keep only makes it the retained one.
	Publish(m *mqtt.Message) store.Ticket
	Keep(m *mqtt.Message) store.Ticket
	// IsQueued reports whether the backlog sets or clears the topic's retained message.
	IsQueued(topic string) bool
	Retained(topic string) []*mqtt.Message
}

// Options describe one connection to the upstream.
type Options struct {
	Local  Local
	Mirror *Mirror
	// Incoming reports whether messages on a topic come in, and at which QoS at most.
	Incoming func(topic string) (qos byte, ok bool)
	// Trusted says that no constraint changes a payload between the two sides.
	Trusted bool
	// StripsFlag says that live messages come without their retain flag, as in plain 3.1.1.
	StripsFlag bool
	// Overruled is told of an unknown message in the upstream that a clearing of ours will remove.
	Overruled func(topic string)
}

// Reconciler decides, for one connection, what each incoming message means. It is
// safe for concurrent use, and publishes locally in the order of the calls.
type Reconciler struct {
	local      Local
	mirror     *Mirror
	incoming   func(topic string) (qos byte, ok bool)
	trusted    bool
	stripsFlag bool
	overruled  func(topic string)

	mu sync.Mutex
	// awaited are the mirrored topics whose replay has yet to come.
	awaited map[string]*awaited
	replay  replay
	refresh refresh
	// unconfirmed are topics that we have written, and not yet seen in the upstream.
	unconfirmed    []string
	hasUnconfirmed chan struct{}
}

// NewReconciler returns the Reconciler for a new connection.
func NewReconciler(o Options) *Reconciler {
	return &Reconciler{
		local: o.Local, mirror: o.Mirror, incoming: o.Incoming, trusted: o.Trusted, stripsFlag: o.StripsFlag, overruled: o.Overruled,
		awaited: map[string]*awaited{}, refresh: refresh{changed: map[string]time.Time{}},
		hasUnconfirmed: make(chan struct{}, 1),
	}
}

// Accept publishes a message from the upstream, unless it is the replay of one
// that we know. The ticket says when it is safe here.
func (r *Reconciler) Accept(m *mqtt.Message) store.Ticket {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case m.Retain:
		return r.acceptRetained(m)
	case r.stripsFlag:
		return r.acceptUnflagged(m)
	default:
		return r.local.Publish(m)
	}
}

// Skipped notes a message that could not be taken. Its topic was not cleared.
func (r *Reconciler) Skipped(topic string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.awaited, topic)
}

func (r *Reconciler) acceptRetained(m *mqtt.Message) store.Ticket {
	a, replayed := r.noteArrival(m.Topic)
	if len(m.Payload) == 0 { // a clearing is never replayed
		return r.adopt(m, r.local.Publish)
	}
	d := DigestOf(m.Payload)
	entry, known := r.mirror.get(m.Topic)
	if a != nil && a.probed && known && !entry.confirmed && a.digest != d && !r.stripsFlag {
		// The probe is for a write of ours, so this one is live, and the answer will repeat it.
		r.awaited[m.Topic] = &awaited{digest: d, asked: a.asked, probed: true, overwritten: true}
	}
	switch {
	case !replayed && !r.stripsFlag:
		return r.adopt(m, r.local.Publish)
	case r.refresh.mayBeOutdated(m.Topic):
	case r.local.IsQueued(m.Topic):
		if entry.digest != d && len(r.local.Retained(m.Topic)) == 0 {
			r.overruled(m.Topic)
		}
	case known && (entry.digest == d || a != nil && a.digest == d):
		entry.confirmed = true
		r.mirror.set(m.Topic, entry, store.Ticket{})
	case r.heldLocally(m):
		r.mirror.set(m.Topic, mirrored{digest: d, confirmed: true}, store.Ticket{})
	case r.stripsFlag && (r.mirror.unflagged[topicDigest(m.Topic)] == d || !replayed && r.refresh.begun):
		return r.adopt(m, r.local.Keep) // delivered already, when it was live
	default:
		return r.adopt(m, r.local.Publish)
	}
	return store.Ticket{}
}

// adopt makes the upstream's retained message, or its clearing, ours.
func (r *Reconciler) adopt(m *mqtt.Message, write func(*mqtt.Message) store.Ticket) store.Ticket {
	if m.Retain = !r.local.IsQueued(m.Topic); !m.Retain {
		return write(m)
	}
	safe := write(m)
	if len(m.Payload) == 0 {
		r.mirror.delete(m.Topic, safe)
	} else {
		r.mirror.set(m.Topic, mirrored{digest: DigestOf(m.Payload), confirmed: true}, safe)
	}
	return safe
}

func (r *Reconciler) heldLocally(m *mqtt.Message) bool {
	held := r.local.Retained(m.Topic)
	return len(held) == 1 && bytes.Equal(held[0].Payload, m.Payload)
}

// Wrote notes a retained message of ours that the upstream has acknowledged.
func (r *Reconciler) Wrote(m *mqtt.Message) {
	if _, ok := r.incoming(m.Topic); !ok {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if a := r.awaited[m.Topic]; a != nil {
		a.overwritten = true
	}
	if r.stripsFlag {
		r.refresh.noteChange(m.Topic)
		delete(r.mirror.unflagged, topicDigest(m.Topic))
	}
	if len(m.Payload) == 0 {
		r.mirror.delete(m.Topic, store.Ticket{})
		return
	}
	entry, _ := r.mirror.get(m.Topic)
	entry.digest = DigestOf(m.Payload)
	if !entry.confirmed && !entry.asked && !r.stripsFlag && len(r.unconfirmed) < maxNoted {
		entry.asked, r.unconfirmed = true, append(r.unconfirmed, m.Topic)
		select {
		case r.hasUnconfirmed <- struct{}{}:
		default:
		}
	}
	r.mirror.set(m.Topic, entry, store.Ticket{})
}

// HasUnconfirmed signals that TakeUnconfirmed has topics.
func (r *Reconciler) HasUnconfirmed() <-chan struct{} { return r.hasUnconfirmed }

// TakeUnconfirmed returns the topics to probe because we have written them for the first time.
func (r *Reconciler) TakeUnconfirmed() (topics []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	topics, r.unconfirmed = r.unconfirmed, nil
	return topics
}
