package records

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"

	"github.com/fxamacker/cbor/v2"
	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// ID names a record.
type ID struct {
	Kind string `cbor:"1,keyasint"`
	Key  string `cbor:"2,keyasint"`
}

// Copy is a record as it travels between nodes.
type Copy struct {
	ID       ID       `cbor:"1,keyasint"`
	Versions versions `cbor:"2,keyasint"`
}

// Fingerprint is equal for two copies of a record that have the same versions.
func (c Copy) Fingerprint() uint64 {
	data := fmt.Appendf(nil, "%q", c.ID)
	for _, v := range c.Versions {
		data = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(data, v.Edit.Writer), v.Edit.Number)
	}
	return hash64(data)
}

// record is what this node knows of one, and saves.
type record struct {
	Copy Copy `cbor:"1,keyasint"`
	// While Behind, the kind has yet to write Copy, and holds the value of Written.
	Behind  bool     `cbor:"2,keyasint,omitempty"`
	Written versions `cbor:"3,keyasint,omitempty"`
	// Unsent is this node's last change, until a copy from the upstream includes it.
	Unsent *Edit `cbor:"4,keyasint,omitempty"`

	value     []byte // of the versions that were written
	conflicts []Conflict
	lost      bool // the kind no longer holds the value
}

func (r *record) written() versions {
	if r.Behind {
		return r.Written
	}
	return r.Copy.Versions
}

// Set is this node's records. It is safe for concurrent use.
type Set struct {
	journal *store.Journal
	log     *slog.Logger
	writer  uint64
	kinds   map[string]Kind

	mu        sync.Mutex
	records   map[ID]*record
	revisions map[string]string // of each kind, when it was last read
	digests   map[string]uint64 // of each kind: the XOR of its fingerprints
	toWrite   map[ID]*record    // those that are behind or lost
	changed   map[ID]bool       // since the last TakeChanged
}

// Open loads the records, and takes in what the kinds hold beyond them.
func Open(db *bbolt.DB, kinds map[string]Kind, log *slog.Logger) (_ *Set, err error) {
	s := &Set{
		log: log, writer: rand.Uint64(), kinds: kinds, //nolint:gosec // it must be unique, not secret
		records: map[ID]*record{}, revisions: map[string]string{}, digests: map[string]uint64{},
		toWrite: map[ID]*record{}, changed: map[ID]bool{},
	}
	if s.journal, err = store.OpenJournal(db, log, s.load); err != nil {
		return nil, err
	}
	for name := range kinds {
		if err := s.read(name, true); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	return s, nil
}

func (s *Set) load(_ string, data []byte) (err error) {
	r := new(record)
	if cbor.Unmarshal(data, r) != nil {
		return errors.New("a record that nodes share cannot be read")
	}
	id := r.Copy.ID
	kind := s.kinds[id.Kind]
	if kind == nil {
		return nil // a newer version's; it stays on disk
	}
	s.records[id], s.changed[id] = r, true
	s.digests[id.Kind] ^= r.Copy.Fingerprint()
	if r.Behind {
		s.toWrite[id] = r
	}
	r.value, r.conflicts, err = r.written().merge(kind)
	return err
}

// Close saves what is unsaved.
func (s *Set) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.journal.Close()
}

func (s *Set) recordOf(id ID) *record {
	if s.records[id] == nil {
		s.records[id] = &record{Copy: Copy{ID: id}}
	}
	return s.records[id]
}

// setVersions takes the record's new versions, and those whose value the kind holds.
func (s *Set) setVersions(r *record, all, written versions) {
	id := r.Copy.ID
	if !all.equal(r.Copy.Versions) {
		if len(r.Copy.Versions) > 0 {
			s.digests[id.Kind] ^= r.Copy.Fingerprint()
		}
		r.Copy.Versions, s.changed[id] = all, true
		s.digests[id.Kind] ^= r.Copy.Fingerprint()
	}
	r.Behind, r.Written, r.lost = !written.equal(all), nil, false
	if delete(s.toWrite, id); r.Behind {
		r.Written, s.toWrite[id] = written, r
	}
	s.save(r)
}

func (s *Set) save(r *record) {
	data, _ := cbor.Marshal(r) // its types all encode
	s.journal.Put(fmt.Sprintf("%q", r.Copy.ID), data)
}

// awaitSaved goes on after a failure, which the journal logs and retries: a full
// disk must not keep a stop from other nodes, or from this one.
func (s *Set) awaitSaved() { _ = s.journal.Tail().Wait(context.Background()) }

// Update takes in this node's changes and the copies that others have sent, and puts
// the result in force. After an error, a later call tries again.
func (s *Set) Update(received ...Copy) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.readChanged()
	for _, c := range received {
		s.receive(c)
	}
	for range maxAttempts {
		if writeErr := s.write(); !errors.Is(writeErr, ErrChanged) {
			return errors.Join(err, writeErr)
		}
		err = s.readChanged()
	}
	return errors.Join(err, ErrChanged)
}

func (s *Set) receive(c Copy) {
	if !s.Knows(c.ID.Kind) || len(c.Versions) == 0 {
		return
	}
	r := s.recordOf(c.ID)
	if r.Unsent != nil && c.Versions.include(*r.Unsent) {
		r.Unsent = nil
		s.save(r)
	}
	// None is left if faulty versions claim to replace each other.
	if all := r.Copy.Versions.with(c.Versions...); len(all) > 0 && !all.equal(r.Copy.Versions) {
		s.setVersions(r, all, r.written())
	}
}

// Knows reports whether this node has that kind of record.
func (s *Set) Knows(kind string) bool { return s.kinds[kind] != nil }

// Changed is a record that has gained a version.
type Changed struct {
	Copy
	Unsent bool // it has a change of this node's that the upstream has not shown
}

// TakeChanged returns the records that have changed since the last call; at first, all.
func (s *Set) TakeChanged() (changed []Changed) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.changed) > 0 {
		s.awaitSaved()
	}
	for id := range s.changed {
		changed = append(changed, Changed{s.records[id].Copy, s.records[id].Unsent != nil})
	}
	clear(s.changed)
	return changed
}

// Digests returns a number for each kind, which is equal on nodes that have the same versions.
func (s *Set) Digests() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	digests := map[string]uint64{}
	for name := range s.kinds {
		digests[name] = s.digests[name]
	}
	return digests
}
