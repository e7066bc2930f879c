// Package audit keeps the activity record: who received, wrote or was refused
// whose data, counted by the hour. It never holds a payload.
//
// Decisions are counted in memory and written to bbolt in batches, so a crash
// loses the last batch. Every row is charged to whoever can make more of its
// kind (see account). An account that makes too many rows has them merged, and
// when the record is full the largest accounts lose their oldest rows. A flood
// therefore costs the flooder's history and nobody else's.
package audit

import (
	"cmp"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
)

const (
	defaultRetention = 90 * 24 * time.Hour
	defaultMaxBytes  = 256 << 20

	// Batches are a second apart, or further when writing them would
	// otherwise take more than a twentieth of the time, or a thousand rows a second.
	minInterval = time.Second
	maxInterval = 30 * time.Second
	restPerWork = 20
	restPerRow  = time.Millisecond
)

// Options configure a Record. The zero value keeps 90 days and 256 MiB.
type Options struct {
	Retention time.Duration
	MaxBytes  int64
	File      string // if set, every batch is also appended here as JSON lines
	Log       *slog.Logger
}

// Record is the activity record. It is safe for concurrent use.
type Record struct {
	log     *slog.Logger
	pending *pending
	denials recentDenials
	size    atomic.Int64
	rows    atomic.Int64 // of the last batch

	writing   sync.Mutex // guards the fields below
	table     *table
	export    *export
	flushed   time.Time
	failing   bool
	lostKnown uint64

	stop    chan struct{}
	stopped chan struct{}
	close   func() error
}

// Open starts a record in db, which the caller closes after the record.
func Open(db *bbolt.DB, o Options) (*Record, error) {
	o.Retention = cmp.Or(o.Retention, defaultRetention)
	o.MaxBytes = cmp.Or(o.MaxBytes, defaultMaxBytes)
	table, err := openTable(db, o.Retention, o.MaxBytes, time.Now())
	if err != nil {
		return nil, fmt.Errorf("activity record %s: %w", db.Path(), err)
	}
	r := &Record{
		log:     cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
		pending: newPending(),
		table:   table,
		stop:    make(chan struct{}),
		stopped: make(chan struct{}),
	}
	if o.File != "" {
		r.export = &export{path: o.File, maxBytes: o.MaxBytes, log: r.log}
		if err := r.export.append(nil); err != nil {
			return nil, fmt.Errorf("activity file: %w", err)
		}
	}
	r.size.Store(table.size)
	r.close = sync.OnceValue(func() error {
		close(r.stop)
		<-r.stopped
		return r.Flush()
	})
	go r.run()
	return r, nil
}

// Close writes what is still in memory and stops the record.
func (r *Record) Close() error { return r.close() }

// Favour says which owners can log in to read their activity. The others may
// have been invented by a client, so they give way when room is short. Until it
// is called, all owners are favoured.
func (r *Record) Favour(canLogIn func(owner string) bool) {
	r.writing.Lock()
	defer r.writing.Unlock()
	r.pending.mu.Lock()
	defer r.pending.mu.Unlock()
	r.table.canLogIn, r.pending.canLogIn = canLogIn, canLogIn
}

// PolicyChanged notes that an owner's policies, or with an empty owner the
// operator's, have become the given revision.
func (r *Record) PolicyChanged(owner, revision string, at time.Time) {
	s := Subject{Event: PolicyChange, Owner: owner, Revision: revision}
	r.pending.counter(s).Add(at)
}

// ItemChanged is PolicyChanged for one part of the files, with a sentence about it as the reason.
// For the operator's, policy must name a policy: see [Query.Sees].
func (r *Record) ItemChanged(owner, revision, policy, change string, at time.Time) {
	s := Subject{Event: PolicyChange, Owner: owner, Revision: revision, Policy: policy, Reason: change}
	r.pending.counter(s).Add(at)
}

// Looked notes a Look.
func (r *Record) Looked(owner, requester string, at time.Time) {
	r.pending.counter(Subject{Event: Look, Owner: owner, Requester: requester, Outcome: Granted}).Add(at)
}

// OwnerDid notes an Export or an Erasure.
func (r *Record) OwnerDid(event Event, owner, topics string, at time.Time) {
	s := Subject{Event: event, Owner: owner, Requester: owner, Topic: topics, Outcome: Granted}
	r.pending.counter(s).Add(at)
}

// Stats describe the record itself.
type Stats struct {
	Bytes int64  // counted against Options.MaxBytes
	Lost  uint64 // decisions that found no room in memory, even merged
}

// Stats returns the record's current figures.
func (r *Record) Stats() Stats {
	return Stats{Bytes: r.size.Load(), Lost: r.pending.lost.Load()}
}

// Flush writes everything counted so far. If that fails, the counts stay in
// memory for the next attempt.
func (r *Record) Flush() error { return r.flushUnlessWithin(0) }

func (r *Record) flushUnlessWithin(age time.Duration) error {
	r.writing.Lock()
	defer r.writing.Unlock()
	now := time.Now()
	if now.Sub(r.flushed) < age {
		return nil
	}
	batch := r.pending.take()
	r.rows.Store(int64(len(batch)))
	err := r.write(batch, now)
	if err == nil {
		err = r.table.trim(now)
	}
	if len(batch) > 0 {
		r.flushed = now
	}
	r.size.Store(r.table.size)
	r.report(err)
	return err
}

// write files a batch in parts. In a large record each row lands on a page of its
// own, and bbolt holds all the pages of a transaction in memory.
func (r *Record) write(batch []sum, now time.Time) error {
	const leastRows, mostParts = 256, 32
	var part []Entry
	for size := max(leastRows, len(batch)/mostParts); len(batch) > 0; {
		part = part[:0]
		for _, s := range batch[:min(size, len(batch))] {
			part = append(part, s.entry())
		}
		written, err := r.table.add(part, now)
		if err != nil {
			r.pending.restore(batch)
			return err
		}
		r.denials.add(written)
		r.export.write(written)
		batch = batch[len(part):]
	}
	return nil
}

// report logs a fault when it begins, not at every batch.
func (r *Record) report(err error) {
	if err != nil && !r.failing {
		r.log.Error("cannot write the activity record", "error", err)
	}
	r.failing = err != nil
	if lost := r.pending.lost.Load(); lost > r.lostKnown*2 {
		r.log.Warn("the activity record cannot keep up", "decisions_lost", lost)
		r.lostKnown = lost
	}
}

func (r *Record) run() {
	defer close(r.stopped)
	timer := time.NewTimer(minInterval)
	defer timer.Stop()
	for {
		select {
		case <-r.stop:
			return
		case <-timer.C:
		}
		start := time.Now()
		_ = r.Flush() // logged there, and tried again next time
		timer.Reset(min(max(restPerWork*time.Since(start), restPerRow*time.Duration(r.rows.Load()), minInterval), maxInterval))
	}
}
