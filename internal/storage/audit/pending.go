package audit

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unique"
)

// Limits on the counts that wait for the next batch.
const (
	crowded    = 16 << 10  // from here on, an account gets only its fair share
	fairShare  = 256       // counts for each account
	nearlyFull = 384 << 10 // from here on, owners without a login get no new ones
	maxPending = 512 << 10 // from here on, only existing ones count
)

// row is a Subject in a third of the memory.
type row struct {
	kind         unique.Handle[Subject] // all but the other two
	owner, topic string
}

func newRow(kind unique.Handle[Subject], owner, topic string) row {
	if len(topic) > maxTopicBytes {
		owner = strings.Clone(owner) // often a slice of the topic, which it would keep alive
	}
	return row{kind, clip(owner, maxTextBytes), clip(topic, maxTopicBytes)}
}

func (r row) subject() Subject {
	s := r.kind.Value()
	s.Owner, s.Topic = r.owner, r.topic
	return s
}

// count is the decisions of one row in one batch. It is open until that batch is taken.
type count struct {
	row
	n    atomic.Uint64 // 0 once it is closed
	last atomic.Int64  // Unix seconds
}

// addIfOpen adds n decisions, and reports whether it could.
func (c *count) addIfOpen(n uint64, last int64) bool {
	for {
		old := c.n.Load()
		if old == 0 {
			return false
		}
		if c.last.Load() < last {
			c.last.Store(last)
		}
		if c.n.CompareAndSwap(old, old+n) {
			return true
		}
	}
}

// pending holds what was counted since the last batch.
type pending struct {
	lost atomic.Uint64

	mu       sync.Mutex
	waiting  []waiting
	byRow    map[row]*count
	shares   map[account]int
	canLogIn func(owner string) bool
}

type waiting struct {
	count *count
	since int64
}

func newPending() *pending {
	return &pending{byRow: map[row]*count{}, shares: map[account]int{}}
}

// add counts n decisions in the next batch. Without room for their row, they go to a
// merged one for many topics. Without room for that too, they are lost and c is nil.
func (p *pending) add(r row, n uint64, since, last int64) (c *count, merged bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c = p.byRow[r]; c != nil {
		c.addIfOpen(n, last) // it is, as take needs the lock
		return c, false
	}
	s := r.subject()
	payer := s.account()
	full := len(p.waiting) >= maxPending || len(p.waiting) >= nearlyFull && payer.isStranger(p.canLogIn)
	if merged = full || len(p.waiting) >= crowded && p.shares[payer] >= fairShare; merged {
		r = r.merged(!payer.writer)
		if c = p.byRow[r]; c != nil {
			c.addIfOpen(n, last)
			return c, true
		}
		if full {
			p.lost.Add(n)
			return nil, false
		}
	}
	c = &count{row: r}
	c.n.Store(n)
	c.last.Store(last)
	p.waiting, p.byRow[r] = append(p.waiting, waiting{c, since}), c
	p.shares[payer]++
	return c, merged
}

func (r row) merged(keepOwner bool) row {
	if kind := r.kind.Value(); kind.merged(false) != kind {
		r.kind = unique.Make(kind.merged(false))
	}
	if r.topic = ""; !keepOwner {
		r.owner = ""
	}
	return r
}

// A sum is a count that has been closed.
type sum struct {
	count *count
	n     uint64
	since int64
	place uint64 // of its owner in the file
}

func (s sum) entry() Entry {
	return Entry{
		Subject: s.count.subject(), Count: s.n,
		First: time.Unix(s.since, 0).UTC(), Last: time.Unix(max(s.count.last.Load(), s.since), 0).UTC(),
	}
}

// take closes the waiting counts. It returns them in the file's order of owners,
// so that writing them in parts changes each page once.
func (p *pending) take() []sum {
	p.mu.Lock()
	taken := p.waiting
	if len(taken) > 0 {
		expected := min(len(taken), crowded) // growing step by step would leave as much again in garbage
		p.waiting, p.byRow = make([]waiting, 0, expected), make(map[row]*count, expected)
		p.shares = make(map[account]int, min(len(p.shares), crowded))
	}
	p.mu.Unlock()

	batch := make([]sum, len(taken))
	for i, w := range taken {
		place := prefixOf(w.count.owner)
		batch[i] = sum{w.count, w.count.n.Swap(0), w.since, binary.BigEndian.Uint64(place[:])}
	}
	slices.SortStableFunc(batch, func(a, b sum) int { return cmp.Compare(a.place, b.place) })
	return batch
}

// restore takes back a batch that could not be written.
func (p *pending) restore(batch []sum) {
	for _, s := range batch {
		p.add(s.count.row, s.n, s.since, s.count.last.Load())
	}
}
