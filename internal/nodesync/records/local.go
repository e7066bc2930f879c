package records

import (
	"bytes"
	"errors"
	"fmt"
)

// maxAttempts is how often in a row a local change may get in the way of a write.
const maxAttempts = 3

// readChanged reads the kinds that have changed since they were last read.
func (s *Set) readChanged() (err error) {
	for name, kind := range s.kinds {
		if revision, read := s.revisions[name]; !read || revision != kind.Revision() {
			err = errors.Join(err, s.read(name, false))
		}
	}
	return err
}

// read makes a version of each value that was changed on this node.
func (s *Set) read(name string, starting bool) (err error) {
	kind := s.kinds[name]
	s.revisions[name] = kind.Revision()
	held := kind.Read()
	for id, r := range s.records {
		if id.Kind != name || held[id.Key] != nil || r.value == nil {
			continue
		}
		if empty := kind.Empty(); empty != nil {
			held[id.Key] = empty
		} else {
			r.lost, s.toWrite[id] = true, r
		}
	}
	for key, value := range held {
		if keyErr := s.noteValue(kind, ID{name, key}, value, starting); keyErr != nil {
			delete(s.revisions, name)
			err = fmt.Errorf("%s of %q: %w", name, key, keyErr)
		}
	}
	return err
}

func (s *Set) noteValue(kind Kind, id ID, value []byte, starting bool) error {
	r := s.recordOf(id)
	if r.lost = false; bytes.Equal(value, r.value) {
		return nil
	}
	if r.Behind { // a write that was interrupted may have got this far
		if merged, conflicts, err := r.Copy.Versions.merge(kind); err == nil && bytes.Equal(value, merged) {
			s.wrote(r, merged, conflicts)
			return nil
		}
	}
	if starting && len(r.Copy.Versions) == 0 {
		v, err := found(kind, value)
		if err == nil {
			s.add(r, v)
		}
		return err
	}
	return s.edit(kind, r, value)
}

func (s *Set) edit(kind Kind, r *record, value []byte) error {
	v, err := r.written().edited(kind, s.writer, r.value, value)
	if err == nil {
		s.add(r, v)
	}
	return err
}

// add takes a version whose value the kind holds.
func (s *Set) add(r *record, v *version) {
	r.value, r.conflicts, r.Unsent = v.Value, nil, &v.Edit
	s.setVersions(r, r.Copy.Versions.with(v), versions{v})
}

func (s *Set) wrote(r *record, value []byte, conflicts []Conflict) {
	if len(conflicts) > 0 && r.Behind {
		s.log.Warn("changes on two nodes were in conflict; the console tells their owner", "kind", r.Copy.ID.Kind, "owner", r.Copy.ID.Key)
	}
	r.value, r.conflicts = value, conflicts
	s.setVersions(r, r.Copy.Versions, r.Copy.Versions)
}

// write hands the kinds the values that they do not hold yet.
func (s *Set) write() (err error) {
	if len(s.toWrite) == 0 {
		return nil
	}
	// Saved first, or after a crash the written values would pass for changes made here.
	s.awaitSaved()
	for name := range s.kinds {
		if kindErr := s.writeKind(name); kindErr != nil {
			delete(s.revisions, name)
			err = errors.Join(err, fmt.Errorf("putting %s in force: %w", name, kindErr))
		}
	}
	return err
}

func (s *Set) writeKind(name string) (mergeErr error) {
	kind := s.kinds[name]
	var changes []Change
	var whenWritten []func()
	for id, r := range s.toWrite {
		if id.Kind != name {
			continue
		}
		value, conflicts, err := r.Copy.Versions.merge(kind)
		if err != nil {
			mergeErr = fmt.Errorf("merging those of %q: %w", id.Key, err)
			continue
		}
		if r.Behind { // the kind may be changed back, and so show the revision that was read last
			delete(s.revisions, name)
		}
		old := r.value
		if r.lost || old == nil {
			old = kind.Empty()
		}
		if !bytes.Equal(old, value) {
			changes = append(changes, Change{Key: id.Key, Old: old, New: value})
		}
		whenWritten = append(whenWritten, func() { s.wrote(r, value, conflicts) })
	}
	if len(changes) > 0 {
		if err := kind.Write(changes); err != nil {
			return err
		}
	}
	for _, note := range whenWritten {
		note()
	}
	return mergeErr
}

// Standing is what a record's user should know about it.
type Standing struct {
	Unsent    bool // her last change here has not reached the upstream
	Conflicts []Conflict
}

// StandingOf also covers a change that was made a moment ago.
func (s *Set) StandingOf(id ID) Standing {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.readChanged() // Update reports it
	if r := s.records[id]; r != nil {
		return Standing{Unsent: r.Unsent != nil, Conflicts: r.conflicts}
	}
	return Standing{}
}

// Accept ends a record's conflicts, on all nodes, by making the merged value a version of its own.
func (s *Set) Accept(id ID) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.readChanged()
	if r := s.records[id]; err == nil && r != nil && len(r.conflicts) > 0 && !r.lost {
		return s.edit(s.kinds[id.Kind], r, r.value)
	}
	return err
}
