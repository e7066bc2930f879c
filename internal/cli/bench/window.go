package bench

import (
	"context"
	"math/bits"
	"sync/atomic"
)

// A window keeps one publisher from running ahead. It counts in batches, so that
// goroutines meet once for a batch and not for each message.
//
// Sending a batch takes a slot. The slot is free again when every party has seen
// the batch's last message: each subscriber and, at QoS 1, the reader of acknowledgements.
type window struct {
	batch    uint64 // a power of two
	parties  uint64
	free     chan struct{}
	arrivals []atomic.Uint64 // for each slot
}

// maxBatch fills a write of about 32 KB.
const maxBatch = 256

func newWindow(load Load) *window {
	batch := 1
	if load.Rate == 0 {
		// With four batches on their way, the broker has work while the next is made.
		batch = min(1<<(bits.Len(uint(max(load.Window/4, 1)))-1), maxBatch)
	}
	slots := load.Window / batch
	w := &window{
		batch: uint64(batch), parties: uint64(load.Subscribers + load.QoS),
		free: make(chan struct{}, slots), arrivals: make([]atomic.Uint64, slots),
	}
	w.freeAll()
	return w
}

func (w *window) freeAll() {
	for range cap(w.free) {
		w.free <- struct{}{}
	}
}

// take waits for a slot. It returns false if the run ends first.
func (w *window) take(ctx context.Context) bool {
	select {
	case <-w.free:
		return true
	case <-ctx.Done():
		return false
	}
}

// seen notes that one party has seen a message. Each party reports in order.
func (w *window) seen(seq uint64) {
	if (seq+1)&(w.batch-1) == 0 {
		w.batchSeen(seq / w.batch)
	}
}

func (w *window) batchSeen(number uint64) {
	if w.arrivals[number%uint64(len(w.arrivals))].Add(1)%w.parties == 0 {
		select {
		case w.free <- struct{}{}:
		default: // Only a broker that invents messages gets here.
		}
	}
}

// drain waits until nothing is on its way. It returns false if the run ends first.
func (w *window) drain(ctx context.Context) bool {
	for range cap(w.free) {
		if !w.take(ctx) {
			return false
		}
	}
	w.freeAll()
	return true
}
