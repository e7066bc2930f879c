package bridge

import (
	"cmp"
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"sync"

	"github.com/mqttguard/mqttguard/internal/bridge/retained"
	"github.com/mqttguard/mqttguard/internal/delivery"
)

const (
	maxInFlight = 1024
	// maxOpenQoS2 is for 3.1.1, where a broker cannot state its limit. Mosquitto's
	// is 20, and it drops what comes beyond.
	maxOpenQoS2 = 16
	// Packet identifiers up to messageIDs are for messages, the rest for requests.
	messageIDs = 60000
)

// outgoing is a message that the upstream has not acknowledged.
type outgoing struct {
	delivery.Outgoing
	without features // left out of this try, to see whether they are the obstacle
}

// id follows from the place in the backlog, so that a message has the same one
// after a restart. That is how the upstream tells a QoS 2 resend.
func (m *outgoing) id() uint16 { return uint16(m.Seq%messageIDs) + 1 }

// identity tells this message from all others with its id.
func (m *outgoing) identity() digest {
	b := binary.BigEndian.AppendUint64(nil, m.Seq)
	b = binary.BigEndian.AppendUint64(b, uint64(m.Time.Unix()))
	return retained.DigestOf(append(b, m.Topic...))
}

// inFlight has the unacknowledged messages of one connection. The sender waits while it is full.
type inFlight struct {
	limit, qos2Limit int

	mu   sync.Mutex
	byID map[uint16]*outgoing
	qos2 map[string]int // how many of them have QoS 2, by topic
	// qos2Total is the sum of qos2.
	qos2Total int
	removed   chan struct{} // closed at the next removal; nil while nobody waits
}

func newInFlight(conn upstreamConn) *inFlight {
	in := &inFlight{limit: min(conn.ReceiveMaximum, maxInFlight), byID: map[uint16]*outgoing{}, qos2: map[string]int{}}
	if in.qos2Limit = in.limit; conn.protocol != mqtt5 {
		in.qos2Limit = maxOpenQoS2
	}
	return in
}

// await returns once the condition holds, which it tests under the lock.
func (in *inFlight) await(ctx context.Context, condition func() bool) error {
	for {
		in.mu.Lock()
		if condition() {
			in.mu.Unlock()
			return nil
		}
		if in.removed == nil {
			in.removed = make(chan struct{})
		}
		removed := in.removed
		in.mu.Unlock()
		select {
		case <-removed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (in *inFlight) awaitEmpty(ctx context.Context) error {
	return in.await(ctx, func() bool { return len(in.byID) == 0 })
}

func (in *inFlight) awaitRoom(ctx context.Context) error {
	return in.await(ctx, func() bool { return len(in.byID) < in.limit && in.qos2Total < in.qos2Limit })
}

// awaitTurn holds back a message that would overtake one of QoS 2 on its topic:
// brokers may pass that on only when it is released.
func (in *inFlight) awaitTurn(ctx context.Context, m *outgoing) error {
	return in.await(ctx, func() bool { return in.byID[m.id()] == nil && (m.QoS == 2 || in.qos2[m.Topic] == 0) })
}

func (in *inFlight) add(m *outgoing) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.byID[m.id()] = m
	if m.QoS == 2 {
		in.qos2[m.Topic]++
		in.qos2Total++
	}
}

func (in *inFlight) get(id uint16) *outgoing {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.byID[id]
}

func (in *inFlight) remove(m *outgoing) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.byID[m.id()] != m {
		return
	}
	delete(in.byID, m.id())
	if m.QoS == 2 {
		in.qos2Total--
		if in.qos2[m.Topic]--; in.qos2[m.Topic] == 0 {
			delete(in.qos2, m.Topic)
		}
	}
	if in.removed != nil {
		close(in.removed)
		in.removed = nil
	}
}

// list returns the messages, oldest first.
func (in *inFlight) list() []*outgoing {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.SortedFunc(maps.Values(in.byID), func(a, b *outgoing) int { return cmp.Compare(a.Seq, b.Seq) })
}
