package audit

import (
	"sync/atomic"
	"time"
	"unique"
)

// Kind is what decisions on any number of topics can have in common: a Key
// without its owner and topic. It is safe for concurrent use.
type Kind struct {
	pending *pending
	subject unique.Handle[Subject]
	// overflow is the merged count that was last used. While it is open, its account
	// has no room in the batch, and a flood of topics needs no lock to learn that.
	overflow atomic.Pointer[count]
}

// Slot remembers where a decision was counted, so that the next one like it needs no
// look-up. It is only a shortcut, and right for any decision. The zero value is ready.
type Slot struct{ count atomic.Pointer[count] }

// Kind returns the kind of k. A caller may keep it for any time, or simply drop it.
func (r *Record) Kind(k Key) *Kind { return r.pending.kind(k.subject()) }

func (p *pending) kind(s Subject) *Kind {
	s.Owner, s.Topic = "", ""
	return &Kind{pending: p, subject: unique.Make(s.clipped())}
}

// Count counts one decision.
func (k *Kind) Count(slot *Slot, owner, topic string, now time.Time) {
	second := now.Unix()
	if c := slot.count.Load(); c != nil && c.row == (row{k.subject, owner, topic}) && c.addIfOpen(1, second) {
		return
	}
	if c := k.overflow.Load(); c != nil && (c.owner == owner || c.owner == "" && k.chargesWriter(owner)) && c.addIfOpen(1, second) {
		return
	}
	c, merged := k.pending.add(newRow(k.subject, owner, topic), 1, second, second)
	if merged {
		k.overflow.Store(c)
		c = nil
	}
	slot.count.Store(c)
}

func (k *Kind) chargesWriter(owner string) bool {
	s := row{kind: k.subject, owner: owner}.subject()
	return s.account().writer
}

// Counter counts the decisions with one Key.
type Counter struct {
	kind         *Kind
	slot         Slot
	owner, topic string
}

// Counter returns a counter for k.
func (r *Record) Counter(k Key) *Counter { return r.pending.counter(k.subject()) }

func (p *pending) counter(s Subject) *Counter {
	return &Counter{kind: p.kind(s), owner: s.Owner, topic: s.Topic}
}

// Add counts one decision.
func (c *Counter) Add(now time.Time) { c.kind.Count(&c.slot, c.owner, c.topic, now) }
