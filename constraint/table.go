package constraint

import (
	"errors"
	"sync"
	"time"
)

const (
	tableShards = 64 // so that a sweep holds up few messages, and briefly
	minSweep    = 64 // entries in a shard below which sweeping gains nothing
)

var errStateFull = errors.New("cannot be tracked, as the table is full")

// A table holds a bounded number of entries that expire. It never evicts a live
// one: a forgotten throttle would let a message through.
type table[V any] struct {
	limit  int
	shards [tableShards]shard[V]
}

// A tableKey is a hash, which makes an entry's size independent of its topic's.
type tableKey [16]byte

type entry[V any] struct {
	value   V
	expires time.Time
}

type shard[V any] struct {
	mu        sync.Mutex
	entries   map[tableKey]entry[V]
	survivors int // of the last sweep
	swept     time.Time
}

// update lets change see the entry for a key, or a zero one, and stores the
// entry if change reports true.
func (t *table[V]) update(hash digest, now time.Time, change func(entry[V]) (entry[V], bool)) error {
	key, s := tableKey(hash[:]), &t.shards[hash[len(hash)-1]%tableShards]
	s.mu.Lock()
	defer s.mu.Unlock()
	e, found := s.entries[key]
	e, store := change(e)
	if !store {
		return nil
	}
	if !found && !s.makeRoom(t.limit/tableShards, now) {
		return errStateFull
	}
	s.entries[key] = e
	return nil
}

// makeRoom sweeps when the shard has doubled, and once a second while it is
// full, which keeps the cost for each message constant.
func (s *shard[V]) makeRoom(limit int, now time.Time) bool {
	size := len(s.entries)
	if s.entries == nil || size >= 2*max(s.survivors, minSweep) || size >= limit && now.Sub(s.swept).Abs() >= time.Second {
		live := map[tableKey]entry[V]{} // a new map, since maps do not shrink
		for key, e := range s.entries {
			if e.expires.After(now) {
				live[key] = e
			}
		}
		s.entries, s.survivors, s.swept = live, len(live), now
	}
	return len(s.entries) < limit
}
