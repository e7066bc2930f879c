package records

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"
)

// Edit names one change of a record.
type Edit struct {
	_ struct{} `cbor:",toarray"`
	// Writer is random for each start of a node. So a data folder that was restored
	// from a backup cannot give an earlier name to another change.
	Writer uint64
	Number uint64 // counts that writer's changes of the record; 0 for a value that was found
}

func (e Edit) wasFound() bool { return e.Number == 0 }

// version is a record's value after one edit. It does not change.
type version struct {
	Edit  Edit                   `cbor:"1,keyasint"`
	Seen  map[uint64]uint64      `cbor:"2,keyasint"` // each writer's last edit that went into it, its own included
	Time  int64                  `cbor:"3,keyasint"` // in Unix nanoseconds; it only orders versions that conflict
	Value []byte                 `cbor:"4,keyasint"`
	Parts map[string]partHistory `cbor:"5,keyasint"` // by name
	// Gone has a hash of the name of each part that was deleted, the last maxGone of them.
	// A node that has lost its records, and still holds such a part, must not bring it back.
	Gone []uint64 `cbor:"6,keyasint,omitempty"`
}

const maxGone = 1000

type partHistory struct {
	_       struct{} `cbor:",toarray"`
	Origin  Origin
	Changed Edit
}

func (v *version) includes(e Edit) bool {
	number, seen := v.Seen[e.Writer]
	return seen && number >= e.Number
}

// versions are those of one record that no other has replaced, the latest first.
type versions []*version

// UnmarshalCBOR refuses a null version, and one that has not seen its own edit: no later one would replace that.
func (vs *versions) UnmarshalCBOR(data []byte) error {
	err := cbor.Unmarshal(data, (*[]*version)(vs))
	if err == nil && slices.ContainsFunc(*vs, func(v *version) bool { return v == nil || !v.includes(v.Edit) }) {
		return errors.New("a version is missing or incomplete")
	}
	return err
}

// with returns the versions that are left when more become known.
func (vs versions) with(more ...*version) versions {
	all := slices.Concat(vs, more)
	slices.SortFunc(all, func(a, b *version) int {
		return cmp.Or(cmp.Compare(b.Time, a.Time), cmp.Compare(a.Edit.Writer, b.Edit.Writer), cmp.Compare(a.Edit.Number, b.Edit.Number))
	})
	var left versions
	for _, v := range slices.CompactFunc(slices.Clone(all), sameEdit) {
		if !slices.ContainsFunc(all, func(other *version) bool { return other.Edit != v.Edit && other.includes(v.Edit) }) {
			left = append(left, v)
		}
	}
	return left
}

func sameEdit(a, b *version) bool { return a.Edit == b.Edit }

func (vs versions) equal(other versions) bool { return slices.EqualFunc(vs, other, sameEdit) }

func (vs versions) include(e Edit) bool {
	return slices.ContainsFunc(vs, func(v *version) bool { return v.includes(e) })
}

// found returns the version of a value that a node had before it took part. It is named
// after the value, so that nodes which start with copies of one file agree on it.
func found(kind Kind, value []byte) (*version, error) {
	parts, err := kind.Split(value)
	edit := Edit{Writer: hash64(value)}
	v := &version{Edit: edit, Seen: map[uint64]uint64{edit.Writer: 0}, Value: value, Parts: map[string]partHistory{}}
	for _, p := range parts {
		v.Parts[p.Name] = partHistory{Origin: Origin{Added: edit, Name: p.Name}, Changed: edit}
	}
	return v, err
}

// edited returns the version that replaces vs, whose merged value was before.
func (vs versions) edited(kind Kind, writer uint64, before, value []byte) (*version, error) {
	v := &version{Seen: map[uint64]uint64{}, Time: time.Now().UnixNano(), Value: value, Parts: map[string]partHistory{}}
	for _, earlier := range vs {
		v.Time = max(v.Time, earlier.Time+1)
		for w, number := range earlier.Seen {
			v.Seen[w] = max(v.Seen[w], number)
		}
	}
	v.Seen[writer]++
	v.Edit = Edit{Writer: writer, Number: v.Seen[writer]}

	earlier, err := vs.sources(kind, before)
	if err != nil {
		return nil, err
	}
	parts, err := kind.Split(value)
	for _, p := range parts {
		switch was, existed := earlier[p.Name]; {
		case !existed:
			v.Parts[p.Name] = partHistory{Origin: Origin{Added: v.Edit, Name: p.Name}, Changed: v.Edit}
		case bytes.Equal(was.Content, p.Content):
			v.Parts[p.Name] = partHistory{Origin: was.Origin, Changed: was.changed}
		default:
			v.Parts[p.Name] = partHistory{Origin: was.Origin, Changed: v.Edit}
		}
	}
	v.noteGone(vs)
	return v, err
}

func (v *version) noteGone(earlier versions) {
	note := func(name uint64) {
		if !slices.Contains(v.Gone, name) {
			v.Gone = append(v.Gone, name)
		}
	}
	for _, e := range earlier {
		for _, name := range e.Gone {
			note(name)
		}
		for name := range e.Parts {
			if _, kept := v.Parts[name]; !kept {
				note(hash64([]byte(name)))
			}
		}
	}
	v.Gone = v.Gone[max(len(v.Gone)-maxGone, 0):]
}

// sources returns, by name, the part of a version from which each part of the merged value came.
func (vs versions) sources(kind Kind, merged []byte) (map[string]Part, error) {
	if len(vs) == 0 {
		return nil, nil
	}
	all, err := vs.parts(kind)
	if err != nil {
		return nil, err
	}
	byContent := map[string][]Part{}
	for _, p := range all {
		byContent[string(p.Content)] = append(byContent[string(p.Content)], p)
	}
	parts, err := kind.Split(merged)
	sources := map[string]Part{}
	for _, p := range parts {
		for _, candidate := range byContent[string(p.Content)] {
			if _, has := sources[p.Name]; candidate.Name == p.Name || !has && !candidate.Replaced { // a merge may rename it
				sources[p.Name] = candidate
			}
		}
	}
	return sources, err
}

func hash64(data []byte) uint64 {
	sum := sha256.Sum256(data)
	return binary.BigEndian.Uint64(sum[:])
}
