package constraint

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"maps"
	"sync"
	"time"
)

const (
	tableShards = 64 // so that a sweep holds up few messages, and briefly
	minSweep    = 64 // entries in a shard below which sweeping gains nothing

	// The last eighth of a table is kept for owners who have little in it, so
	// that one who fills it does not get everyone's messages withheld.
	reserveDivisor    = 8
	smallOwnerDivisor = 64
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
	owner   uint64 // a hash of the name
	saved   bool   // it has a record on disk
}

type shard[V any] struct {
	mu         sync.Mutex
	entries    map[tableKey]entry[V]
	held       map[uint64]int // how many entries each owner has
	afterSweep int            // how many entries the last sweep left
	swept      time.Time
	// changed says of each entry that changed since the last save whether it has
	// a record. It is nil in a table that is not saved.
	changed map[tableKey]bool
}

func (t *table[V]) shardOf(key tableKey) *shard[V] { return &t.shards[key[0]%tableShards] }

// update lets change see the entry for a key, or a zero one, and stores the
// entry if change reports true.
func (t *table[V]) update(hash digest, owner string, now time.Time, change func(entry[V]) (entry[V], bool)) error {
	key := tableKey(hash[:])
	s := t.shardOf(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	old, found := s.entries[key]
	e, store := change(old)
	if !store {
		return nil
	}
	if e.owner, e.saved = old.owner, old.saved; !found {
		e.owner = hashOwner(owner)
		if !s.makeRoom(t.limit/tableShards, e.owner, now) {
			return errStateFull
		}
		s.held[e.owner]++
	}
	s.entries[key] = e
	s.noteChange(key, e.saved)
	return nil
}

// makeRoom sweeps when the shard has doubled, and once a second while it is
// full, which keeps the cost for each message constant.
func (s *shard[V]) makeRoom(limit int, owner uint64, now time.Time) bool {
	if s.entries == nil || len(s.entries) >= 2*max(s.afterSweep, minSweep) || !s.hasRoom(limit, owner) && now.Sub(s.swept).Abs() >= time.Second {
		live, held := map[tableKey]entry[V]{}, map[uint64]int{} // new ones, since maps do not shrink
		for key, e := range s.entries {
			if e.expires.After(now) {
				live[key] = e
				held[e.owner]++
			} else if e.saved {
				s.noteChange(key, true)
			}
		}
		s.entries, s.held, s.afterSweep, s.swept = live, held, len(live), now
	}
	return s.hasRoom(limit, owner)
}

func (s *shard[V]) hasRoom(limit int, owner uint64) bool {
	if s.held[owner] > limit/smallOwnerDivisor {
		limit -= limit / reserveDivisor
	}
	return len(s.entries) < limit
}

// hashOwner gives the same after a restart.
func hashOwner(owner string) uint64 {
	sum := sha256.Sum256([]byte(owner))
	return binary.BigEndian.Uint64(sum[:])
}

// forget drops an owner's entries from a table that is not saved.
func (t *table[V]) forget(owner string) {
	hash := hashOwner(owner)
	for i := range t.shards {
		s := &t.shards[i]
		s.mu.Lock()
		maps.DeleteFunc(s.entries, func(_ tableKey, e entry[V]) bool { return e.owner == hash })
		delete(s.held, hash)
		s.mu.Unlock()
	}
}
