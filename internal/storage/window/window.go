// Package window sums up the readings of a sliding span of time, in bounded
// memory and at a constant cost for each reading.
//
// Readings fall into buckets that are a sixtieth of the span wide, and a bucket
// leaves the window with its newest reading. So a window is exact for a sensor
// that reports once a bucket or less, and otherwise counts a reading for at most
// a sixtieth of the span too long. Times are Unix nanoseconds.
package window

import (
	"slices"
	"time"
)

const (
	resolution = 60
	maxBuckets = resolution + 2 // both ends of the span can cut a bucket
	bucketSize = 48

	// MaxBytes is the most memory that the buckets of one Window take.
	MaxBytes = maxBuckets * bucketSize
)

// Bucket sums up some readings.
type Bucket struct {
	Last          int64 // the time of the newest
	Count         int64
	Numbers       int64 // how many were numbers; Sum, Min and Max are theirs
	Sum, Min, Max float64
}

// Number is one reading that is a number.
func Number(at int64, value float64) Bucket {
	return Bucket{Last: at, Count: 1, Numbers: 1, Sum: value, Min: value, Max: value}
}

// Event is one reading that can only be counted.
func Event(at int64) Bucket { return Bucket{Last: at, Count: 1} }

func (b *Bucket) merge(other Bucket) {
	switch {
	case other.Numbers == 0:
	case b.Numbers == 0:
		b.Min, b.Max = other.Min, other.Max
	default:
		b.Min, b.Max = min(b.Min, other.Min), max(b.Max, other.Max)
	}
	b.Last = max(b.Last, other.Last)
	b.Count += other.Count
	b.Numbers += other.Numbers
	b.Sum += other.Sum
}

// Window holds the readings of one sensor. It is not safe for concurrent use.
type Window struct {
	length  int64
	buckets []Bucket // oldest first, none empty
	total   Bucket
}

// New returns an empty window.
func New(length time.Duration) Window { return Window{length: int64(length)} }

// Width is how much time one bucket covers in a window of this length: whole
// microseconds, which a database can group by.
func Width(length time.Duration) time.Duration {
	return (length/resolution + time.Microsecond).Truncate(time.Microsecond)
}

// Add takes in readings. Those that are older than the newest bucket, as after
// the clock was set back, join that bucket.
func (w *Window) Add(b Bucket) {
	width := int64(Width(time.Duration(w.length)))
	if n := len(w.buckets); n > 0 && b.Last/width <= w.buckets[n-1].Last/width {
		w.buckets[n-1].merge(b)
		w.total.merge(b)
		return
	}
	w.buckets = slices.Delete(w.buckets, 0, w.expired(b.Last))
	if n := len(w.buckets); n == cap(w.buckets) {
		w.buckets = append(make([]Bucket, 0, min(2*n+1, maxBuckets)), w.buckets...)
	}
	w.buckets = append(w.buckets, b)
	// Summing afresh keeps rounding errors from building up.
	w.total = sum(w.buckets)
}

// Prepend takes in buckets, oldest first, from before all that w holds.
func (w *Window) Prepend(older []Bucket) {
	joined := Window{length: w.length}
	for _, b := range slices.Concat(older, w.buckets) {
		joined.Add(b)
	}
	*w = joined
}

// Total sums up the window that ends at now, and says when its oldest bucket
// leaves: zero if it is empty. It changes nothing, so now may be any time.
func (w *Window) Total(now int64) (total Bucket, until int64) {
	switch gone := w.expired(now); gone {
	case len(w.buckets):
		return Bucket{}, 0
	case 0:
		return w.total, w.buckets[0].Last + w.length
	default:
		return sum(w.buckets[gone:]), w.buckets[gone].Last + w.length
	}
}

// Buckets returns what w holds, oldest first. The next change to w overwrites it.
func (w *Window) Buckets() []Bucket { return w.buckets }

// Length is the span of time that w covers.
func (w *Window) Length() time.Duration { return time.Duration(w.length) }

func (w *Window) expired(now int64) int {
	n := 0
	for n < len(w.buckets) && w.buckets[n].Last+w.length <= now {
		n++
	}
	return n
}

func sum(buckets []Bucket) (total Bucket) {
	for _, b := range buckets {
		total.merge(b)
	}
	return total
}
