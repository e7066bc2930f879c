package bridge

import (
	"context"
	"time"

	"github.com/mqttguard/mqttguard/internal/bridge/retained"
)

const (
	// strictTime is how long every new topic is checked, after two hang-ups within as long.
	strictTime       = time.Minute
	maxCheckedTopics = 100000
)

// qos0Checks chooses the QoS 0 messages to check. Nothing acknowledges them and none
// may be sent twice, so all that follow one on which the upstream hangs up are lost.
// A checked message is therefore sent between two pings, with no other. That takes
// two round trips, and is done only for a message unlike those that have passed.
type qos0Checks struct {
	// Of the messages that have passed:
	largest     int
	topicBytes  [256]bool
	sizeByTopic map[digest]int // only until strictUntil

	lastHangUp, strictUntil time.Time
}

func sizeOf(m *outgoing) int { return len(m.Topic) + len(m.Payload) }

func (h *hangUps) needsCheck(m *outgoing) bool {
	q := &h.qos0
	if t, refused := h.topics[m.Topic]; refused && len(m.Payload) >= t.size || sizeOf(m) > q.largest {
		return true
	}
	for _, b := range []byte(m.Topic) {
		if !q.topicBytes[b] {
			return true
		}
	}
	if q.sizeByTopic != nil && time.Now().After(q.strictUntil) {
		q.sizeByTopic = nil
	}
	return q.sizeByTopic != nil && sizeOf(m) > q.sizeByTopic[retained.DigestOf([]byte(m.Topic))]
}

func (h *hangUps) passedCheck(m *outgoing) {
	q := &h.qos0
	q.largest = max(q.largest, sizeOf(m))
	for _, b := range []byte(m.Topic) {
		q.topicBytes[b] = true
	}
	if q.sizeByTopic != nil && len(q.sizeByTopic) < maxCheckedTopics {
		key := retained.DigestOf([]byte(m.Topic))
		q.sizeByTopic[key] = max(q.sizeByTopic[key], sizeOf(m))
	}
	if len(m.Payload) >= h.topics[m.Topic].size {
		delete(h.topics, m.Topic)
	}
}

func (h *hangUps) failedCheck(m *outgoing) {
	t, refused := h.topics[m.Topic]
	if !refused || len(m.Payload) < t.size {
		t.size = len(m.Payload)
	}
	if t.count++; t.count >= maxHangUps {
		t.blockedUntil = time.Now().Add(blockTime)
	}
	h.note(m.Topic, t)
}

// noteHangUp takes any hang-up that may have been a refusal.
func (q *qos0Checks) noteHangUp() {
	now := time.Now()
	if now.Sub(q.lastHangUp) < strictTime {
		if q.strictUntil = now.Add(strictTime); q.sizeByTopic == nil {
			q.sizeByTopic = map[digest]int{}
		}
	}
	q.lastHangUp = now
}

// sendChecked sends a QoS 0 message between two pings.
func (c *connection) sendChecked(ctx context.Context, m *outgoing) error {
	if err := c.ping(ctx); err != nil {
		return err
	}
	if err := c.transmit(m); err != nil {
		return err
	}
	c.link.Done(m.Seq) // whatever comes of it, it is not sent again
	c.checking = m
	if err := c.ping(ctx); err != nil {
		return err
	}
	c.checking = nil
	c.hangUps.passedCheck(m)
	c.finish(m)
	return nil
}
