package sensorstate

import (
	"container/heap"
	"context"
	"sync"
	"time"
)

// maxSleep bounds how long a step of the system clock can go unnoticed.
const maxSleep = time.Minute

// timers wake instances whose state can change without a reading.
type timers struct {
	mu     sync.Mutex
	heap   byDue
	sooner chan struct{} // the earliest timer has changed
}

// wakeBy makes sure that an instance is settled at that time or before. A timer
// is never put off: each reading moves the end of its max_age, and one early
// wake-up costs less than a shared lock for all of them.
func (t *timers) wakeBy(in *instance, due int64) {
	if due >= in.due.Load() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if in.due.Swap(due) == never {
		heap.Push(&t.heap, in)
	} else {
		heap.Fix(&t.heap, in.slot)
	}
	if in.slot == 0 {
		signal(t.sooner)
	}
}

func (t *timers) cancel(in *instance) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if in.due.Load() != never {
		heap.Remove(&t.heap, in.slot)
		in.due.Store(never)
	}
}

// takeDue removes the timers that are due, and says how long it is to the next.
func (t *timers) takeDue(now int64) (due []*instance, wait time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for len(t.heap) > 0 {
		in := t.heap[0]
		if wait := time.Duration(in.due.Load() - now); wait > 0 {
			return due, min(wait, maxSleep)
		}
		heap.Pop(&t.heap)
		in.due.Store(never)
		due = append(due, in)
	}
	return due, maxSleep
}

func (s *Store) runTimers(ctx context.Context) {
	timer := time.NewTimer(maxSleep)
	defer timer.Stop()
	for ctx.Err() == nil {
		due, wait := s.timers.takeDue(time.Now().UnixNano())
		if len(due) > 0 {
			s.propagate(s.passes.Add(1), nil, due, nil)
			continue
		}
		timer.Reset(wait)
		select {
		case <-ctx.Done():
		case <-s.timers.sooner:
		case <-timer.C:
		}
	}
}

// byDue implements [heap.Interface].
type byDue []*instance

func (h *byDue) Len() int           { return len(*h) }
func (h *byDue) Less(i, j int) bool { return (*h)[i].due.Load() < (*h)[j].due.Load() }

func (h *byDue) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].slot, s[j].slot = i, j
}

func (h *byDue) Push(x any) {
	in := x.(*instance)
	in.slot = len(*h)
	*h = append(*h, in)
}

func (h *byDue) Pop() any {
	last := len(*h) - 1
	in := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return in
}

// sleep waits, and reports whether ctx let it finish.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
