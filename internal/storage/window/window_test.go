package window

import (
	"math/rand/v2"
	"testing"
	"time"
	"unsafe"
)

const start = int64(1_750_000_000 * time.Second)

func TestSparseReadingsAreExact(t *testing.T) {
	w, second := New(time.Minute), int64(time.Second)
	w.Add(Number(start, 10))
	w.Add(Event(start + 10*second))
	w.Add(Number(start+20*second, -2))
	for _, c := range []struct {
		after, until int64
		want         Bucket
	}{
		{60*second - 1, start + 60*second, Bucket{start + 20*second, 3, 2, 8, -2, 10}},
		{60 * second, start + 70*second, Bucket{start + 20*second, 2, 1, -2, -2, -2}},
		{80 * second, 0, Bucket{}},
		{20 * second, start + 60*second, Bucket{start + 20*second, 3, 2, 8, -2, 10}}, // looking ahead changed nothing
	} {
		if got, until := w.Total(start + c.after); got != c.want || until != c.until {
			t.Errorf("after %v: %+v until %d, want %+v until %d", time.Duration(c.after), got, until, c.want, c.until)
		}
	}
}

// A window holds all the readings of its length, and the newest ones before that
// from at most one more bucket.
func TestAgainstAList(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, length := range []time.Duration{time.Millisecond, 7 * time.Second, 5 * time.Minute, 30 * 24 * time.Hour} {
		w, now := New(length), start
		var all []Bucket
		for range 2000 {
			now += random.Int64N(int64(length) >> random.IntN(4) / 100)
			if random.IntN(500) == 0 {
				now += 2 * int64(length)
			}
			all = append(all, Number(now, float64(random.IntN(200)-100)))
			w.Add(all[len(all)-1])

			at := now + random.Int64N(int64(length))
			got, _ := w.Total(at)
			oldest := len(all) - int(got.Count)
			if got != sum(all[oldest:]) {
				t.Fatalf("%v: got %+v, want %+v", length, got, sum(all[oldest:]))
			}
			if oldest > 0 && at-all[oldest-1].Last < int64(length) {
				t.Fatalf("%v: a reading left early", length)
			}
			if at-all[oldest].Last > int64(length+Width(length)) {
				t.Fatalf("%v: a reading stayed too long", length)
			}
			if size := cap(w.buckets) * int(unsafe.Sizeof(Bucket{})); size > MaxBytes {
				t.Fatalf("%v: takes %d bytes", length, size)
			}
		}
	}
}

func TestAClockSetBackLosesNothing(t *testing.T) {
	w := New(time.Minute)
	w.Add(Number(start, 1))
	w.Add(Number(start-int64(time.Hour), 2))
	if got, _ := w.Total(start); got != (Bucket{start, 2, 2, 3, 1, 2}) {
		t.Errorf("got %+v", got)
	}
}

func TestPrepend(t *testing.T) {
	w := New(time.Minute)
	w.Add(Number(start, 1))
	w.Prepend([]Bucket{Number(start-int64(time.Hour), 100), Number(start-int64(time.Second), 5)})
	if got, _ := w.Total(start); got != (Bucket{start, 2, 2, 6, 1, 5}) {
		t.Errorf("got %+v", got)
	}
}

func BenchmarkAdd(b *testing.B) {
	for _, length := range []time.Duration{10 * time.Second, 30 * 24 * time.Hour} {
		b.Run(length.String(), func(b *testing.B) {
			w, now := New(length), start
			for b.Loop() {
				now += int64(10 * time.Millisecond)
				w.Add(Number(now, 1))
			}
		})
	}
}
