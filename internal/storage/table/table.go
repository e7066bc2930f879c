// Package table keeps small keyed records in memory, and mirrors them as JSON in
// one bucket of a database. A change is on disk before anyone sees it.
package table

import (
	"encoding/json"
	"fmt"
	"maps"
	"sync"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const format = "1"

// Table is safe for concurrent use. A record that was put must not be changed.
type Table[T any] struct {
	db     *bbolt.DB
	bucket []byte

	writing sync.Mutex // so that readers do not wait for the disk
	mu      sync.RWMutex
	records map[string]*T
	changes uint64
}

// Open reads a bucket, which it makes if there is none.
func Open[T any](db *bbolt.DB, bucket string) (*Table[T], error) {
	t := &Table[T]{db: db, bucket: []byte(bucket), records: map[string]*T{}}
	err := store.Prepare(db, format, t.bucket)
	if err == nil {
		err = db.View(func(tx *bbolt.Tx) error { return tx.Bucket(t.bucket).ForEach(t.load) })
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", db.Path(), err)
	}
	return t, nil
}

func (t *Table[T]) load(key, value []byte) error {
	record := new(T)
	if json.Unmarshal(value, record) != nil {
		return fmt.Errorf("a record of %s is damaged; restore the file from a backup", t.bucket)
	}
	t.records[string(key)] = record
	return nil
}

// Get returns a record, or nil.
func (t *Table[T]) Get(key string) *T {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.records[key]
}

// Len counts the records.
func (t *Table[T]) Len() int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return len(t.records)
}

// Where returns the records that match, in no order.
func (t *Table[T]) Where(matches func(*T) bool) (found []*T) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, record := range t.records {
		if matches(record) {
			found = append(found, record)
		}
	}
	return found
}

// All returns the records by key, in a map of the caller's.
func (t *Table[T]) All() map[string]*T {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return maps.Clone(t.records)
}

// Changes counts the changes since Open.
func (t *Table[T]) Changes() uint64 {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.changes
}

// Put adds or replaces a record.
func (t *Table[T]) Put(key string, record *T) error { return t.Replace(map[string]*T{key: record}) }

// Replace puts several records at once, and removes those that are nil.
func (t *Table[T]) Replace(records map[string]*T) error {
	t.writing.Lock()
	defer t.writing.Unlock()
	return t.replace(records)
}

// Delete removes the records that match.
func (t *Table[T]) Delete(matches func(*T) bool) error {
	t.writing.Lock()
	defer t.writing.Unlock()
	gone := map[string]*T{}
	for key, record := range t.records { // only writers change the map
		if matches(record) {
			gone[key] = nil
		}
	}
	return t.replace(gone)
}

func (t *Table[T]) replace(records map[string]*T) error {
	if len(records) == 0 {
		return nil
	}
	err := t.db.Update(func(tx *bbolt.Tx) error {
		for key, record := range records {
			if err := save(tx.Bucket(t.bucket), key, record); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.changes++
	for key, record := range records {
		if t.records[key] = record; record == nil {
			delete(t.records, key)
		}
	}
	return nil
}

func save[T any](bucket *bbolt.Bucket, key string, record *T) error {
	if record == nil {
		return bucket.Delete([]byte(key))
	}
	value, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return bucket.Put([]byte(key), value)
}
