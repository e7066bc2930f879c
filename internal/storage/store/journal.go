package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"
)

const retryDelay = time.Second

var (
	recordsBucket = []byte("records")
	castagnoli    = crc32.MakeTable(crc32.Castagnoli)
)

// Journal mirrors state that lives in memory to one database. Changes return at
// once and are committed in groups: whatever arrives during one sync shares the
// next. Each record carries a checksum.
type Journal struct {
	db   *bbolt.DB
	log  *slog.Logger
	wake chan struct{}
	stop chan struct{}
	done chan struct{}

	// cut is held for reading to keep changes together, and for writing to end a batch.
	cut sync.RWMutex

	mu      sync.Mutex
	changes map[string][]byte // nil deletes
	open    *batch            // the one that changes belong to
	tail    Ticket
	fault   error
}

type batch struct {
	done chan struct{}
	err  error
}

// A Ticket stands for a change and all changes before it. The zero Ticket
// stands for none.
type Ticket struct{ batch *batch }

// Wait returns nil once the changes are on disk.
func (t Ticket) Wait(ctx context.Context) error {
	if t.batch == nil {
		return nil
	}
	select {
	case <-t.batch.done:
		return t.batch.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Refused returns a ticket for changes that were never made, because of err.
func Refused(err error) Ticket {
	b := &batch{done: make(chan struct{}), err: err}
	close(b.done)
	return Ticket{b}
}

// Saved reports whether Wait would return nil at once.
func (t Ticket) Saved() bool {
	if t.batch == nil {
		return true
	}
	select {
	case <-t.batch.done:
		return t.batch.err == nil
	default:
		return false
	}
}

// OpenJournal hands each stored record to load, in key order, and starts
// committing. The value is load's to keep.
func OpenJournal(db *bbolt.DB, log *slog.Logger, load func(key string, value []byte) error) (*Journal, error) {
	err := db.View(func(tx *bbolt.Tx) error {
		return eachRecord(tx, func(key, value []byte) error { return load(string(key), slices.Clone(value)) })
	})
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", db.Path(), Damaged(err))
	}
	j := &Journal{
		db: db, log: log,
		wake: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
		changes: map[string][]byte{},
		open:    &batch{done: make(chan struct{})},
	}
	go j.run()
	return j, nil
}

// eachRecord visits a journal's records, and checks them. Other databases have none.
func eachRecord(tx *bbolt.Tx, visit func(key, value []byte) error) error {
	records := tx.Bucket(recordsBucket)
	if records == nil {
		return nil
	}
	return records.ForEach(func(key, stored []byte) error {
		end := len(stored) - crc32.Size
		if end < 0 || binary.BigEndian.Uint32(stored[end:]) != checksum(key, stored[:end]) {
			return errors.New("a record fails its checksum")
		}
		return visit(key, stored[:end])
	})
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// Put stores value, which the journal then owns, under key.
func (j *Journal) Put(key string, value []byte) {
	j.change(key, binary.BigEndian.AppendUint32(value, checksum([]byte(key), value)))
}

// Delete removes key.
func (j *Journal) Delete(key string) { j.change(key, nil) }

func (j *Journal) change(key string, stored []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.changes[key] = stored
	j.schedule()
}

func (j *Journal) schedule() {
	if j.tail.batch == j.open {
		return
	}
	j.tail = Ticket{j.open}
	select {
	case j.wake <- struct{}{}:
	default:
	}
}

// Tail returns the ticket for every change so far.
func (j *Journal) Tail() Ticket {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.tail
}

// Atomically commits all the changes that f makes, or none. Calls do not nest,
// and the caller holds no lock that f takes elsewhere.
func (j *Journal) Atomically(f func()) {
	j.cut.RLock()
	defer j.cut.RUnlock()
	f()
}

// Fault returns why the last commit failed, or nil.
func (j *Journal) Fault() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.fault
}

// Close commits what is left. No change may follow.
func (j *Journal) Close() error {
	close(j.stop)
	<-j.done
	return j.commit()
}

func (j *Journal) run() {
	defer close(j.done)
	for {
		select {
		case <-j.stop:
			return
		case <-j.wake:
		}
		if j.commit() != nil {
			select {
			case <-j.stop:
			case <-time.After(retryDelay):
			}
		}
	}
}

func (j *Journal) commit() error {
	j.cut.Lock()
	j.mu.Lock()
	changes, b := j.changes, j.open
	j.changes, j.open = map[string][]byte{}, &batch{done: make(chan struct{})}
	j.mu.Unlock()
	j.cut.Unlock()

	if len(changes) > 0 {
		if err := j.db.Update(func(tx *bbolt.Tx) error { return apply(tx, changes) }); err != nil {
			b.err = fmt.Errorf("saving to %s: %w", j.db.Path(), err)
		}
	}
	j.settle(changes, b.err)
	close(b.done)
	return b.err
}

// settle carries changes that could not be saved over to the next batch.
func (j *Journal) settle(changes map[string][]byte, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case err != nil && j.fault == nil:
		j.log.Error("cannot save; what needs the disk is refused until that works again", "error", err)
	case err == nil && j.fault != nil:
		j.log.Info("saving works again")
	}
	j.fault = err
	if err != nil {
		maps.Copy(changes, j.changes)
		j.changes = changes
		j.schedule()
	}
}

func apply(tx *bbolt.Tx, changes map[string][]byte) error {
	records, err := tx.CreateBucketIfNotExists(recordsBucket)
	if err != nil {
		return err
	}
	records.FillPercent = 0.9                               // queues only append
	for _, key := range slices.Sorted(maps.Keys(changes)) { // bbolt inserts unsorted keys in quadratic time
		if stored := changes[key]; stored == nil {
			err = records.Delete([]byte(key))
		} else {
			err = records.Put([]byte(key), stored)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
