// Package table keeps small keyed records in memory, and mirrors them as JSON in
// one bucket of a database. A change is on disk before anyone sees it.
package table

import (
	"encoding/json"
	"fmt"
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

// Put adds or replaces a record.
func (t *Table[T]) Put(key string, record *T) error {
	value, err := json.Marshal(record)
	if err != nil {
		return err
	}
	t.writing.Lock()
	defer t.writing.Unlock()
	if err := t.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(t.bucket).Put([]byte(key), value) }); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.records[key] = record
	return nil
}

// Delete removes the records that match.
func (t *Table[T]) Delete(matches func(*T) bool) error {
	t.writing.Lock()
	defer t.writing.Unlock()
	var keys []string
	for key, record := range t.records { // only writers change the map
		if matches(record) {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil
	}
	err := t.db.Update(func(tx *bbolt.Tx) error {
		for _, key := range keys {
			if err := tx.Bucket(t.bucket).Delete([]byte(key)); err != nil {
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
	for _, key := range keys {
		delete(t.records, key)
	}
	return nil
}
