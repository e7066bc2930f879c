package bench

import (
	"context"
	"math/bits"
	"sync/atomic"
)

// A sendLimit keeps one publisher within Load.Window. It counts in batches, so that
// goroutines meet once for a batch and not for each message.
//
// Sending a batch takes a slot. The slot is free again when every party has seen
// the batch's last message: each subscriber and, at QoS 1, the reader of acknowledgements.
type sendLimit struct {
	batch    uint64 // a power of two
	parties  uint64
	free     chan struct{}
	arrivals []atomic.Uint64 // for each slot
}

// maxBatch fills a write of about 32 KB.
const maxBatch = 256

func newSendLimit(load Load) *sendLimit {
	batch := 1
	if load.Rate == 0 {
		// With four batches on their way, the broker has work while the next is made.
		batch = min(1<<(bits.Len(uint(max(load.Window/4, 1)))-1), maxBatch)
	}
	slots := load.Window / batch
	l := &sendLimit{
		batch: uint64(batch), parties: uint64(load.readers() + load.QoS),
		free: make(chan struct{}, slots), arrivals: make([]atomic.Uint64, slots),
	}
	l.freeAll()
	return l
}

func (l *sendLimit) freeAll() {
	for range cap(l.free) {
		l.free <- struct{}{}
	}
}

// take waits for a slot. It returns false if the run ends first.
func (l *sendLimit) take(ctx context.Context) bool {
	select {
	case <-l.free:
		return true
	case <-ctx.Done():
		return false
	}
}

// seen notes that one party has seen a message. Each party reports in order.
func (l *sendLimit) seen(seq uint64) {
	if (seq+1)&(l.batch-1) == 0 {
		l.batchSeen(seq / l.batch)
	}
}

func (l *sendLimit) batchSeen(number uint64) {
	if l.arrivals[number%uint64(len(l.arrivals))].Add(1)%l.parties == 0 {
		select {
		case l.free <- struct{}{}:
		default: // Only a broker that invents messages gets here.
		}
	}
}

// drain waits until nothing is on its way. It returns false if the run ends first.
func (l *sendLimit) drain(ctx context.Context) bool {
	for range cap(l.free) {
		if !l.take(ctx) {
			return false
		}
	}
	l.freeAll()
	return true
}
