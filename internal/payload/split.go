package payload

import (
	"errors"
	"slices"
)

// MaxGroups is how many groups of fields there can be, beside the rest.
const MaxGroups = 63

// senmlPart is the format of a part of a SenML pack. Its records say where they
// stood, so that Join can put them back in order.
const senmlPart Layout = "senml part"

var (
	// ErrUnstatedSenML is the reason to leave alone a payload that [Value.HidesRecords].
	ErrUnstatedSenML = errors.New(`the payload is a SenML pack; give its entity "format: senml"`)

	errShape   = errors.New("the payload has a list, or a value of another shape, where a field could be")
	errNothing = errors.New("no field of the payload is left")
)

// Groups divides a payload's fields. Each group is a list of paths through objects,
// of names of SenML records, or of names of a pattern's parts. The fields that no
// group names are one more group, whose index is the length of the list.
type Groups [][]Path

// A GroupSet has bit i set for the group with the index i.
type GroupSet uint64

// In returns the groups that have a field in doc. It fails if doc does not decode,
// or could hold a field in a shape that its path misses.
func (g Groups) In(doc *Doc) (GroupSet, error) {
	s, err := g.mark(doc)
	if err != nil {
		return 0, err
	}
	s.visit(doc.Tree(), 0)
	return s.found, nil
}

// Select makes part the payload of doc with only the fields of some groups. A field
// that is in several groups needs all of them. It fails if no field is left.
//
// A part is for constraints to work on. Only [Join] makes a payload of it again,
// also if it is the only one.
func (g Groups) Select(part, doc *Doc, groups GroupSet) error {
	s, err := g.mark(doc)
	if err != nil {
		return err
	}
	s.wanted, s.draft = groups, new(Draft)
	if err := s.draft.Reset(doc); err != nil {
		return err
	}
	if !s.visit(s.draft.Root(), 0) {
		return errNothing
	}
	var raw []byte
	format := partFormat(doc)
	if doc.stated.IsPattern() {
		raw = partsAsJSON(s.draft.Root())
	} else {
		s.draft.doc.stated = format
		raw, err = s.draft.Append(nil, OwnNames)
	}
	part.ResetAs(raw, format)
	part.whole = doc
	return err
}

// Whole returns the payload that d was selected from, or else d.
func (d *Doc) Whole() *Doc {
	if d.whole != nil {
		return d.whole
	}
	return d
}

// partFormat returns the format of the parts of a decoded payload.
func partFormat(whole *Doc) Layout {
	switch {
	case whole.stated == SenML:
		return senmlPart
	case whole.stated == Discovery:
		return Discovery
	case whole.stated.IsPattern():
		return JSON // some of the parts do not fit the pattern
	default:
		return whole.format
	}
}

func partsAsJSON(object Value) []byte {
	var w writer
	w.open(Object, object.Len())
	for part := range object.Children() {
		w.text(part.Key())
		if w.colon(); part.Kind() == String {
			w.text(part.View())
		} else {
			w.value(part)
		}
	}
	w.close(Object)
	return w.out
}

// A selection is one pass over a payload's fields.
type selection struct {
	marks  []GroupSet // for each node, the groups whose paths end there
	rest   GroupSet
	found  GroupSet
	wanted GroupSet
	draft  *Draft // loses what is not wanted; may be nil
}

func (g Groups) mark(doc *Doc) (selection, error) {
	if err := doc.Err(); err != nil {
		return selection{}, err
	}
	root := doc.Tree()
	if root.HidesRecords() {
		return selection{}, ErrUnstatedSenML
	}
	s := selection{marks: make([]GroupSet, root.node().next), rest: 1 << len(g)}
	for i, paths := range g {
		for _, path := range paths {
			if !s.mark(root, path, 1<<i) {
				return selection{}, errShape
			}
		}
	}
	return s, nil
}

// mark reports false if the path runs into a value that could hide its field.
func (s *selection) mark(v Value, path Path, group GroupSet) bool {
	switch {
	case v.Kind() == Missing:
	case len(path) == 0:
		s.marks[v.at] |= group
	case v.IsPack():
		for record := range v.Records(path[0]) {
			s.marks[record.at] |= group
		}
		return len(path) == 1
	case v.Kind() != Object:
		return !v.MayHoldFields()
	case !path[0].Wild():
		return s.mark(v.Child(path[0]), path[1:], group)
	default:
		for child := range v.Children() {
			if !s.mark(child, path[1:], group) {
				return false
			}
		}
	}
	return true
}

// visit reports whether anything in v is wanted. The groups are those of the
// values around it.
func (s *selection) visit(v Value, groups GroupSet) (wanted bool) {
	groups |= s.marks[v.at]
	if !slices.ContainsFunc(s.marks[v.at+1:v.node().next], func(g GroupSet) bool { return g != 0 }) {
		if groups == 0 {
			groups = s.rest
		}
		s.found |= groups
		return groups&^s.wanted == 0
	}
	for child := range v.Children() {
		if s.visit(child, groups) {
			wanted = true
		} else if s.draft != nil {
			s.draft.Remove(v, child)
		}
	}
	return wanted
}
