package bridge

import (
	"cmp"
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"sync"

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

// flight is an outgoing message that the upstream has not acknowledged.
type flight struct {
	delivery.Outgoing
	downgraded bool // sent at QoS 1, to see whether QoS 2 is the obstacle
}

// id follows from the place in the backlog, so that a message has the same one
// after a restart. That is how the upstream tells a QoS 2 resend.
func (f *flight) id() uint16 { return uint16(f.Seq%messageIDs) + 1 }

// identity tells this message from all others with its id.
func (f *flight) identity() digest {
	b := binary.BigEndian.AppendUint64(nil, f.Seq)
	b = binary.BigEndian.AppendUint64(b, uint64(f.Time.Unix()))
	return digestOf(append(b, f.Topic...))
}

// window holds the flights of one connection, and the sender back while it is full.
type window struct {
	limit, qos2Limit int

	mu   sync.Mutex
	byID map[uint16]*flight
	qos2 map[string]int // flights by topic
	// qos2Total is the sum of qos2.
	qos2Total int
	landed    chan struct{} // closed at the next removal; nil while nobody waits
}

func newWindow(conn upstreamConn) *window {
	w := &window{limit: min(conn.ReceiveMaximum, maxInFlight), byID: map[uint16]*flight{}, qos2: map[string]int{}}
	if w.qos2Limit = w.limit; conn.protocol != mqtt5 {
		w.qos2Limit = maxOpenQoS2
	}
	return w
}

// await returns once the condition holds, which it tests under the lock.
func (w *window) await(ctx context.Context, condition func() bool) error {
	for {
		w.mu.Lock()
		if condition() {
			w.mu.Unlock()
			return nil
		}
		if w.landed == nil {
			w.landed = make(chan struct{})
		}
		landed := w.landed
		w.mu.Unlock()
		select {
		case <-landed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (w *window) awaitEmpty(ctx context.Context) error {
	return w.await(ctx, func() bool { return len(w.byID) == 0 })
}

func (w *window) awaitRoom(ctx context.Context) error {
	return w.await(ctx, func() bool { return len(w.byID) < w.limit && w.qos2Total < w.qos2Limit })
}

// awaitTurn holds back a message that would overtake one of QoS 2 on its topic:
// brokers may pass that on only when it is released.
func (w *window) awaitTurn(ctx context.Context, f *flight) error {
	return w.await(ctx, func() bool { return w.byID[f.id()] == nil && (f.QoS == 2 || w.qos2[f.Topic] == 0) })
}

func (w *window) add(f *flight) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.byID[f.id()] = f
	if f.QoS == 2 {
		w.qos2[f.Topic]++
		w.qos2Total++
	}
}

func (w *window) get(id uint16) *flight {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.byID[id]
}

func (w *window) remove(f *flight) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byID[f.id()] != f {
		return
	}
	delete(w.byID, f.id())
	if f.QoS == 2 {
		w.qos2Total--
		if w.qos2[f.Topic]--; w.qos2[f.Topic] == 0 {
			delete(w.qos2, f.Topic)
		}
	}
	if w.landed != nil {
		close(w.landed)
		w.landed = nil
	}
}

// flights returns the flights, oldest first.
func (w *window) flights() []*flight {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.SortedFunc(maps.Values(w.byID), func(a, b *flight) int { return cmp.Compare(a.Seq, b.Seq) })
}
