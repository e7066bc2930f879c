package delivery

import (
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"github.com/mqttguard/mqttguard/internal/fair"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// levelSize is about what one level of a topic can cost in the tree, in bytes.
const levelSize = 128

// retainedMessage is a [stored.Message] in little memory, as there may be millions.
type retainedMessage struct {
	topic   string
	payload []byte
	time    int64 // Unix nanoseconds
	source  unique.Handle[retainedSource]
	extras  *retainedExtras // nil if it has none
	number  uint64          // its name on disk; 0 if that is the hash of its topic
	qos     byte
	// isValue is set until a later write to the topic. The messages' lock guards it.
	isValue bool
	// replaced stops a replay that a newer, live message has overtaken.
	replaced atomic.Bool
}

// retainedSource is what one client's messages for one owner have in common.
type retainedSource struct {
	stored.Origin
	user   string // who is charged for them
	sender uint64 // the session that published them, for No Local
}

type retainedExtras struct {
	expires    time.Time
	properties *mqtt.Properties
}

// newRetained keeps m's payload, which must never change.
func newRetained(m *mqtt.Message, from retainedSource) *retainedMessage {
	r := &retainedMessage{topic: m.Topic, payload: m.Payload, time: unixNano(m.Time), qos: m.QoS, source: unique.Make(from)}
	if !m.Expires.IsZero() || m.Properties != nil {
		r.extras = &retainedExtras{m.Expires, m.Properties}
	}
	return r
}

func (r *retainedMessage) message() *mqtt.Message {
	m := &mqtt.Message{Topic: r.topic, Payload: r.payload, QoS: r.qos, Retain: true, Time: fromUnixNano(r.time)}
	if r.extras != nil {
		m.Expires, m.Properties = r.extras.expires, r.extras.properties
	}
	return m
}

func (r *retainedMessage) stored() stored.Message {
	return stored.Message{Message: r.message(), Origin: r.source.Value().Origin}
}

func (r *retainedMessage) user() string { return r.source.Value().user }

func (r *retainedMessage) expires() bool { return r.extras != nil && !r.extras.expires.IsZero() }

func (r *retainedMessage) expired(now time.Time) bool {
	return r.expires() && !now.Before(r.extras.expires)
}

// size is what r, which may be nil, counts for in the limits.
func (r *retainedMessage) size() int64 {
	if r == nil {
		return 0
	}
	return r.message().Size() + int64(len(r.source.Value().Writer)) + levelSize*int64(topic.Levels(r.topic))
}

type retainedMessages struct {
	mu         sync.RWMutex
	byTopic    topic.Tree[*retainedMessage]
	expiring   map[string]*retainedMessage
	count      int64
	bytes      fair.Pool
	lastNumber uint64
}

// replace swaps a topic's message in memory. Either may be nil. The lock is held.
//
// A topic keeps its name on disk, and a new one gets the next number. So the file
// grows at one end, with full pages.
func (rs *retainedMessages) replace(old, next *retainedMessage) {
	switch {
	case old == nil && next == nil:
	case old == nil:
		next.number = rs.lastNumber + 1
		rs.add(next)
	case next == nil:
		rs.release(old)
		rs.byTopic.Delete(old.topic)
	default:
		next.number = old.number
		rs.release(old)
		rs.add(next)
	}
}

func (rs *retainedMessages) add(r *retainedMessage) {
	rs.byTopic.Set(r.topic, r)
	rs.count++
	rs.bytes.Add(r.user(), r.size())
	rs.lastNumber = max(rs.lastNumber, r.number)
	if r.expires() {
		rs.expiring[r.topic] = r
	}
}

func (rs *retainedMessages) release(r *retainedMessage) {
	r.replaced.Store(true)
	rs.count--
	rs.bytes.Add(r.user(), -r.size())
	delete(rs.expiring, r.topic)
}

// within returns the live messages that filter matches, in no order.
func (rs *retainedMessages) within(filter string) (found []*retainedMessage) {
	now := time.Now()
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	rs.byTopic.Within(filter, func(r *retainedMessage) {
		if !r.expired(now) {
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
		return r.stored(), true
	}
	return stored.Message{}, false
}

// Each implements [guard.Retained].
func (rs *retainedMessages) Each(visit func(stored.Message)) {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	rs.byTopic.All(func(r *retainedMessage) { visit(r.stored()) })
}

// Value implements [guard.RetainedValues].
func (rs *retainedMessages) Value(name string) (stored.Message, bool) {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	if r, ok := rs.byTopic.Get(name); ok && r.isValue {
		return r.stored(), true
	}
	return stored.Message{}, false
}

// EachValue implements [guard.RetainedValues]. Publishers need not wait while wanted runs.
func (rs *retainedMessages) EachValue(wanted func(string, time.Time) bool, visit func(stored.Message)) {
	rs.mu.RLock()
	all := make([]*retainedMessage, 0, rs.count)
	rs.byTopic.All(func(r *retainedMessage) { all = append(all, r) })
	rs.mu.RUnlock()
	for _, r := range all {
		if wanted(r.topic, fromUnixNano(r.time)) {
			rs.visitValue(r, visit)
		}
	}
}

func (rs *retainedMessages) visitValue(r *retainedMessage, visit func(stored.Message)) {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	if r.isValue && !r.replaced.Load() {
		visit(r.stored())
	}
}
