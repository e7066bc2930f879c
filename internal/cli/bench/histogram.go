package bench

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// A histogram counts durations in fixed memory, to within 1%.
// Each doubling of time is divided into the same number of buckets.
type histogram struct {
	buckets [64 << precisionBits]atomic.Int64
}

const precisionBits = 7

func (h *histogram) add(d time.Duration) {
	ns := uint64(max(d, 0))
	shift := max(bits.Len64(ns)-precisionBits, 0)
	h.buckets[shift<<precisionBits|int(ns>>shift)].Add(1)
}

// percentile returns the time that the given percentage of the durations do not exceed, or 0 if there are none.
func (h *histogram) percentile(percent int64) time.Duration {
	var total, seen int64
	for i := range h.buckets {
		total += h.buckets[i].Load()
	}
	for i := range h.buckets {
		if seen += h.buckets[i].Load(); 100*seen >= percent*total {
			shift, leading := i>>precisionBits, time.Duration(i%(1<<precisionBits))
			return leading<<shift + 1<<shift/2
		}
	}
	return 0
}

func (h *histogram) reset() {
	for i := range h.buckets {
		h.buckets[i].Store(0)
	}
}
