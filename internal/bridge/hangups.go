package bridge

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

const (
	// maxHangUps is how often in a row the upstream may hang up on one thing before we give it up.
	maxHangUps = 3
	// blockTime is how long messages like one that was given up are skipped untried.
	blockTime      = time.Minute
	maxNotedTopics = 1024
	slowAfterQuota = time.Minute
)

var (
	errHangsUp = fmt.Errorf("%w: it makes the broker end the connection", client.ErrUnsendable)
	errStalled = errors.New("the broker does not acknowledge a message")

	// unrelatedCodes are reasons for ending a connection that say nothing about what we sent.
	unrelatedCodes = []mqtt.Code{
		mqtt.Success, mqtt.ServerBusy, mqtt.ServerShuttingDown, mqtt.KeepAliveTimeout, mqtt.SessionTakenOver,
		mqtt.MessageRateTooHigh, mqtt.QuotaExceeded, mqtt.AdministrativeAction,
	}
)

// mayBeRefusal reports whether a connection may have ended because of something that we sent.
func mayBeRefusal(cause error) bool {
	if code, ok := errors.AsType[client.CodeError](cause); ok {
		return !slices.Contains(unrelatedCodes, mqtt.Code(code))
	}
	return errors.Is(cause, client.ErrClosed) || errors.Is(cause, errStalled)
}

// hangUps finds the messages that a broker refuses by hanging up, which is all that
// 3.1.1 allows it. What was in flight then is sent again one at a time, and a message
// that keeps ending connections by itself is skipped. For QoS 0, see qos0.go.
//
// While there is a connection, only its sender uses it.
type hangUps struct {
	aloneThrough   uint64 // messages up to this Seq are sent one at a time
	qos2AloneUntil time.Time
	// The message at seq was the only one in flight at the last count hang-ups.
	seq   uint64
	count int

	topics map[string]refusedTopic
	qos0   qos0Checks
}

// refusedTopic is a topic on which a message has made the upstream hang up.
type refusedTopic struct {
	size         int // of the payload; smaller ones are not affected
	count        int // of hang-ups in a row on messages of QoS 0
	blockedUntil time.Time
}

// connectionEnded takes the messages that were in flight. It reports whether the
// next connection will send them differently, and is therefore worth making at once.
func (h *hangUps) connectionEnded(cause error, inFlight []*outgoing) bool {
	overQuota := errors.Is(cause, client.CodeError(mqtt.QuotaExceeded))
	if len(inFlight) == 0 || !overQuota && !mayBeRefusal(cause) {
		return false
	}
	last := inFlight[len(inFlight)-1].Seq
	h.aloneThrough = max(h.aloneThrough, last)
	if overQuota { // QoS 2 messages count against a quota until they are released
		h.qos2AloneUntil = time.Now().Add(slowAfterQuota)
		return len(inFlight) > 1
	}
	if len(inFlight) == 1 {
		if h.seq != last {
			h.seq, h.count = last, 0
		}
		h.count++
	}
	return true
}

// brokerWasDown explains the last hang-up, so the backlog can go at full speed. The
// count stays, in case it is that message which brings the broker down.
func (h *hangUps) brokerWasDown() {
	h.aloneThrough = min(h.aloneThrough, h.seq)
	h.qos0.lastHangUp, h.qos0.strictUntil = time.Time{}, time.Time{}
}

// goesAlone reports whether m must be acknowledged before the next message is sent.
func (h *hangUps) goesAlone(m *outgoing) bool {
	return m.Seq <= h.aloneThrough || m.QoS == 2 && time.Now().Before(h.qos2AloneUntil)
}

// countFor returns how many connections in a row m has ended.
func (h *hangUps) countFor(m *outgoing) int {
	if m.Seq != h.seq {
		return 0
	}
	return h.count
}

// givesUp reports whether m is to be skipped.
func (h *hangUps) givesUp(m *outgoing) bool {
	if h.countFor(m) >= maxHangUps && m.without == 0 {
		h.note(m.Topic, refusedTopic{size: len(m.Payload), blockedUntil: time.Now().Add(blockTime)})
		return true
	}
	t, refused := h.topics[m.Topic]
	return refused && len(m.Payload) >= t.size && time.Now().Before(t.blockedUntil)
}

func (h *hangUps) note(topic string, t refusedTopic) {
	if h.topics == nil || len(h.topics) >= maxNotedTopics {
		h.topics = map[string]refusedTopic{}
	}
	h.topics[topic] = t
}
