package sensorstate

import (
	"sync/atomic"

	"github.com/mqttguard/mqttguard/internal/storage/window"
)

const (
	// entryOverhead is roughly what an entry and its place in the map take.
	entryOverhead = 256
	// instanceOverhead is the same for an instance of a situation.
	instanceOverhead = 256
	// smallPayload is a size that a value which conditions read can always be
	// replaced with, if its owner is modest. Otherwise one client that fills the
	// store could blind everyone's situations.
	smallPayload = 1024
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
	return int64(entryOverhead + len(e.topic) + len(e.writer) + n + len(e.windows)*window.MaxBytes + e.instances*instanceOverhead)
}

// pinnedSize is what e counts for among the entries that cannot be evicted.
func (e *entry) pinnedSize() int64 {
	if e.queued {
		return 0
	}
	return e.size
}

// account brings the totals and the evictable queue in line with e.
func (s *Store) account(e *entry) {
	size := int64(0)
	if e.time != 0 {
		size = e.sizeWith(len(e.payload))
	}
	evictable := size != 0 && (!e.read || !e.present)
	if size == e.size && evictable == e.queued {
		return
	}
	pinned := e.pinnedSize()
	s.used.resize(e.size, size)
	e.size = size
	if evictable && !e.queued {
		e.shard.evictable.push(e)
	} else if !evictable && e.queued {
		e.shard.evictable.remove(e)
	}
	s.pinned.resize(pinned, e.pinnedSize())
	s.ownerUsage.move(e, pinned)
}

// admit reports whether e may take a payload of n bytes: whether that would fit
// if everything evictable went.
func (s *Store) admit(e *entry, n int) bool {
	size, pinned := e.sizeWith(n), e.pinnedSize()
	if size <= e.size {
		return true
	}
	maxTopics, maxBytes := s.maxTopics, s.maxBytes
	if e.read && !s.isModest(e.owner, size-pinned) {
		maxTopics, maxBytes = withoutReserve(maxTopics), withoutReserve(maxBytes)
	} else if pinned != 0 && n <= smallPayload {
		return true
	}
	if s.pinned.bytes.Load()-pinned+size <= maxBytes && (pinned != 0 || s.pinned.topics.Load() < maxTopics) {
		return true
	}
	s.warnFull(e)
	return false
}

// forgetIfTooLarge forgets a value that a reload has made larger, if there is no
// room for it. Otherwise an owner could take any amount of memory with policies
// that put many windows on many topics. A modest owner has room until the store is
// at twice its limit; any other, until only the reserve is left.
func (s *Store) forgetIfTooLarge(e *entry, before int64) {
	if e.pinnedSize() <= before {
		return
	}
	topics, bytes := s.pinned.topics.Load(), s.pinned.bytes.Load()
	inReserve := topics > withoutReserve(s.maxTopics) || bytes > withoutReserve(s.maxBytes)
	if bytes/2 > s.maxBytes || inReserve && !s.isModest(e.owner, 0) {
		s.warnFull(e)
		s.needsSweep.Store(true)
		s.forget(e)
	}
}

func (s *Store) warnFull(e *entry) {
	s.limited.Warn("", "context is full, so a value was not kept; raise limits.max_context_topics or limits.max_context_bytes", "topic", e.topic)
}

// evict forgets values that no condition reads until the store is within its
// limits. It takes from each shard in turn, and spares the given entry.
func (s *Store) evict(spare *entry) {
	for misses := 0; misses < shardCount && s.overfull(); misses++ {
		sh := &s.shards[s.nextVictim.Add(1)%shardCount]
		sh.Lock()
		if e := sh.evictable.victim(spare); e != nil {
			s.forget(e)
			misses = -1
		}
		sh.Unlock()
	}
}

func (s *Store) overfull() bool {
	return s.used.topics.Load() > s.maxTopics || s.used.bytes.Load() > s.maxBytes
}

// queue lists entries in the order of their eviction.
type queue struct{ oldest, newest *entry }

// victim picks the oldest entry, but sends one that was written again to the
// back instead. That comes close to "least recently written", and costs a write
// only a flag.
func (q *queue) victim(spare *entry) *entry {
	for q.oldest != nil && q.oldest.fresh {
		e := q.oldest
		q.remove(e)
		q.push(e)
	}
	if spare != nil && q.oldest == spare {
		return spare.newer
	}
	return q.oldest
}

func (q *queue) push(e *entry) {
	e.older, e.newer, e.queued, e.fresh = q.newest, nil, true, false
	if q.newest == nil {
		q.oldest = e
	} else {
		q.newest.newer = e
	}
	q.newest = e
}

func (q *queue) remove(e *entry) {
	if e.older == nil {
		q.oldest = e.newer
	} else {
		e.older.newer = e.newer
	}
	if e.newer == nil {
		q.newest = e.older
	} else {
		e.newer.older = e.older
	}
	e.older, e.newer, e.queued = nil, nil, false
}
