package constraint

import (
	"encoding/binary"
	"errors"
	"time"
)

// Records is where running throttles are kept across a restart. A *store.Journal is one.
type Records interface {
	Put(key string, record []byte)
	Delete(key string)
}

// A throttle's record is stored under its tableKey. It holds three big-endian
// numbers of 8 bytes: when the last message passed and when the next may, in Unix
// nanoseconds, and the hash of the topic's owner.
const throttleRecordLength = 3 * 8

// LoadThrottle restores one record that SaveThrottles wrote. Limits do not apply:
// a forgotten throttle would let a message through.
func LoadThrottle(state *State, key string, record []byte) error {
	if len(key) != len(tableKey{}) || len(record) != throttleRecordLength {
		return errors.New("a throttle's record has an unknown form")
	}
	number := func(i int) uint64 { return binary.BigEndian.Uint64(record[8*i:]) }
	at, expires := time.Unix(0, int64(number(0))), time.Unix(0, int64(number(1))) //nolint:gosec // they were int64
	state.throttles.restore(tableKey([]byte(key)), entry[lastPassed]{value: lastPassed{at: at}, expires: expires, owner: number(2)})
	return nil
}

// SaveThrottles brings records up to date with the throttles that changed since the
// last call. Changes are noted only from the first call on. One that is over by now,
// as a short one mostly is, never reaches the disk.
func SaveThrottles(state *State, records Records, now time.Time) {
	state.throttles.saveChanges(now, func(key tableKey, e *entry[lastPassed]) {
		if e == nil {
			records.Delete(string(key[:]))
			return
		}
		record := make([]byte, 0, throttleRecordLength)
		for _, n := range [...]uint64{uint64(e.value.at.UnixNano()), uint64(e.expires.UnixNano()), e.owner} { //nolint:gosec // read back as int64
			record = binary.BigEndian.AppendUint64(record, n)
		}
		records.Put(string(key[:]), record)
	})
}

// restore adds an entry from disk. It counts as changed, so that the record of one
// that has expired gets deleted.
func (t *table[V]) restore(key tableKey, e entry[V]) {
	s := t.shardOf(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.entries == nil {
		s.entries, s.held = map[tableKey]entry[V]{}, map[uint64]int{}
	}
	if s.changed == nil {
		s.changed = map[tableKey]bool{}
	}
	e.saved = true
	s.entries[key], s.changed[key] = e, true
	s.held[e.owner]++
}

// saveChanges hands save each changed entry, or nil for a record that is to go.
func (t *table[V]) saveChanges(now time.Time, save func(tableKey, *entry[V])) {
	for i := range t.shards {
		s := &t.shards[i]
		s.mu.Lock()
		if s.changed == nil {
			s.changed = map[tableKey]bool{}
		}
		for key, hasRecord := range s.changed {
			e, found := s.entries[key]
			if e.saved = found && e.expires.After(now); e.saved {
				save(key, &e)
			} else if hasRecord {
				save(key, nil)
			}
			if found {
				s.entries[key] = e
			}
		}
		clear(s.changed)
		s.mu.Unlock()
	}
}

// noteChange marks a locked shard's entry for the next saveChanges.
func (s *shard[V]) noteChange(key tableKey, hasRecord bool) {
	if s.changed != nil {
		s.changed[key] = s.changed[key] || hasRecord
	}
}
