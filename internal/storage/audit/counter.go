package audit

import (
	"sync"
	"sync/atomic"
	"time"
)

// Limits on the counters that wait for the next batch.
const (
	crowded    = 16 << 10  // from here on, an account gets only its fair share
	fairShare  = 256       // counters for each account
	nearlyFull = 384 << 10 // from here on, owners without a login get no new ones
	maxPending = 512 << 10 // from here on, only existing counters count
)

// Counter counts the decisions with one Key. The record refers to it only
// while it has something to write, so a caller may keep it for any time, or
// simply drop it.
type Counter struct {
	count   atomic.Uint64
	last    atomic.Int64 // Unix seconds
	subject Subject
	pending *pending
}

// Counter returns a counter for k.
func (r *Record) Counter(k Key) *Counter { return r.pending.counter(k.subject()) }

// Add counts one decision.
func (c *Counter) Add(now time.Time) {
	second := now.Unix()
	if c.bump(1, second) {
		c.pending.admit(c, second)
	}
}

// bump reports whether c was idle, and so has to be put in the next batch.
func (c *Counter) bump(n uint64, last int64) bool {
	if c.last.Load() < last {
		c.last.Store(last)
	}
	return c.count.Add(n) == n
}

// pending holds the counters that have counted since the last batch.
type pending struct {
	lost atomic.Uint64

	mu        sync.Mutex
	waiting   []waiting
	bySubject map[Subject]*Counter
	shares    map[account]int
	canLogIn  func(owner string) bool
}

type waiting struct {
	counter *Counter
	since   int64
}

func newPending() *pending {
	return &pending{bySubject: map[Subject]*Counter{}, shares: map[account]int{}}
}

func (p *pending) counter(s Subject) *Counter {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counterLocked(s)
}

func (p *pending) counterLocked(s Subject) *Counter {
	if c := p.bySubject[s]; c != nil {
		return c
	}
	return &Counter{subject: s, pending: p}
}

// admit puts c in the next batch or, without room for it, moves its count to
// a counter for many topics.
func (p *pending) admit(c *Counter, since int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	payer := c.subject.account()
	full := len(p.waiting) >= maxPending || len(p.waiting) >= nearlyFull && payer.isStranger(p.canLogIn)
	if full || len(p.waiting) >= crowded && p.shares[payer] >= fairShare {
		n, last := c.count.Swap(0), c.last.Load()
		s := c.subject.merged(!payer.writer)
		if full && p.bySubject[s] == nil {
			p.lost.Add(n)
			return
		}
		if c = p.counterLocked(s); !c.bump(n, last) {
			return
		}
	}
	p.waiting = append(p.waiting, waiting{c, since})
	p.bySubject[c.subject] = c
	p.shares[payer]++
}

// take empties the waiting counters into entries.
func (p *pending) take() []Entry {
	p.mu.Lock()
	taken := p.waiting
	if len(taken) > 0 {
		p.waiting, p.bySubject, p.shares = nil, map[Subject]*Counter{}, map[account]int{}
	}
	p.mu.Unlock()

	batch := make([]Entry, len(taken))
	for i, w := range taken {
		batch[i] = Entry{
			Subject: w.counter.subject,
			Count:   w.counter.count.Swap(0),
			First:   time.Unix(w.since, 0).UTC(),
			Last:    time.Unix(max(w.counter.last.Load(), w.since), 0).UTC(),
		}
	}
	return batch
}

// restore takes back a batch that could not be written.
func (p *pending) restore(batch []Entry) {
	for _, e := range batch {
		if c := p.counter(e.Subject); c.bump(e.Count, e.Last.Unix()) {
			p.admit(c, e.First.Unix())
		}
	}
}
