package sensorstate

import (
	"sync/atomic"

	"github.com/mqttguard/mqttguard/internal/fair"
)

const (
	// entryOverhead is roughly what an entry and its place in the map take.
	entryOverhead = 256
	// instanceOverhead is the same for an instance of a situation.
	instanceOverhead = 256
	// smallPayload is a size that a value which conditions read can always be
	// replaced with, if its writer is modest. So a full store blinds no situation.
	smallPayload = 1024
	// A user is modest with this part of the limits, or however low they are, with this much.
	modestDivisor = 16
	modestTopics  = 64
	modestBytes   = 64 << 10
	// maxSpared bounds the work that one write does to find a value to evict.
	maxSpared = 1024
	// sizeStep keeps a payload whose length wavers from touching the totals,
	// which all goroutines share.
	sizeStep = 32
)

// usage sums up the sizes of entries.
type usage struct{ topics, bytes atomic.Int64 }

// resize replaces one entry's size. Zero means that it does not count.
func (u *usage) resize(from, to int64) {
	u.bytes.Add(to - from)
	if change := min(to, 1) - min(from, 1); change != 0 {
		u.topics.Add(change)
	}
}

// sizeWith is what e counts for with a payload of n bytes.
func (e *entry) sizeWith(n int) int64 {
	n += -n & (sizeStep - 1)
	if e.read {
		n *= 2 // for its decoded form
	}
	return int64(entryOverhead + len(e.topic) + len(e.writer) + n + e.windowBytes() + e.instances*instanceOverhead)
}

// pinnedSize is what e counts for among the entries that cannot be evicted.
func (e *entry) pinnedSize() int64 {
	if e.queued {
		return 0
	}
	return e.size
}

// user is who is charged for e.
func (e *entry) user() string {
	if e.holder == nil {
		return e.owner
	}
	return e.holder.user
}

// account brings the totals and the order of eviction in line with e.
func (s *Store) account(e *entry) { s.charge(e, e.user()) }

// charge is account for an entry that this user has just written.
func (s *Store) charge(e *entry, user string) {
	size := int64(0)
	if e.time != 0 {
		size = e.sizeWith(len(e.payload))
	}
	evictable := size != 0 && (!e.read || !e.present)
	if size != e.size || evictable != e.queued || size != 0 && user != e.holder.user {
		s.used.resize(e.size, size)
		s.holdings.book(e, user, size, evictable)
	}
}

// admit reports whether the user may give e a payload of n bytes: whether that would
// fit if everything evictable went.
func (s *Store) admit(e *entry, user string, n int) bool {
	size, pinned := e.sizeWith(n), e.pinnedSize()
	if size <= e.size {
		return true
	}
	total, held := s.holdings.pinnedBy(user)
	more := amount{1 - min(pinned, 1), size - pinned}
	if !e.read {
		held = amount{} // it can be evicted, so it takes nothing from the reserve
	}
	if s.fits(total, held, more) || pinned != 0 && n <= smallPayload && s.isModest(held) {
		return true
	}
	s.warnFull(e)
	return false
}

func (s *Store) fits(total, held, more amount) bool {
	return fair.Fits(s.maxBytes, total.bytes, held.bytes, more.bytes) &&
		(more.topics == 0 || fair.Fits(s.maxTopics, total.topics, held.topics, more.topics))
}

// isModest reports whether a user holds so little that her values may grow in a full store.
func (s *Store) isModest(held amount) bool {
	return held.topics <= max(s.maxTopics/modestDivisor, modestTopics) && held.bytes <= max(s.maxBytes/modestDivisor, modestBytes)
}

// forgetIfTooLarge forgets a value that a reload has made larger, if there is no
// room for it. Otherwise an owner could take any amount of memory with policies
// that put many windows on many topics. A modest user has room until the store is
// at twice its limit. At a start all values grow, from their stored form, and in no
// order. They have had their place, so they may use the reserve.
func (s *Store) forgetIfTooLarge(e *entry, before int64) {
	if e.pinnedSize() <= before {
		return
	}
	total, held := s.holdings.pinnedBy(e.user())
	fits := fair.Fits(s.maxBytes, total.bytes, held.bytes, 0) && fair.Fits(s.maxTopics, total.topics, held.topics, 0)
	if s.restored != nil {
		fits = total.bytes <= s.maxBytes && total.topics <= s.maxTopics
	}
	if total.bytes/2 > s.maxBytes || !fits && !s.isModest(held) {
		s.warnFull(e)
		s.needsSweep.Store(true)
		s.forget(e)
	}
}

func (s *Store) warnFull(e *entry) {
	s.limited.Warn("", "context is full, so a value was not kept; raise limits.max_context_topics or limits.max_context_bytes", "topic", e.topic)
}

// evict forgets values that no condition reads until the store is within its
// limits, always of the user who has the most. One that was written again goes to
// the back of her queue instead. That comes close to "least recently written", and
// costs a write only a flag.
func (s *Store) evict(spare *entry) {
	for spared := 0; s.overfull(); {
		e, holder := s.holdings.victim(spare)
		if e == nil {
			return
		}
		e.shard.Lock()
		switch {
		case e.holder != holder || !e.queued: // it changed before we had its lock
		case e.fresh && spared < maxSpared:
			s.holdings.requeue(e)
			spared++
		default:
			s.forget(e)
		}
		e.shard.Unlock()
	}
}

func (s *Store) overfull() bool {
	return s.used.topics.Load() > s.maxTopics || s.used.bytes.Load() > s.maxBytes
}
