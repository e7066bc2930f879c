package payload

import (
	"cmp"
	"errors"
	"math"
	"slices"
)

var errClash = errors.New("the parts of the payload do not fit together any more")

// Join makes one payload of parts that [Groups.Select] took from whole, as
// constraints have left them. Their fields come in the order of whole. It fails if
// no field is left, or if a pattern lacks a part.
func Join(whole *Doc, parts [][]byte, names Names) ([]byte, error) {
	if err := whole.Err(); err != nil {
		return nil, err
	}
	docs, roots := make([]Doc, len(parts)), make([]Value, 0, len(parts))
	for i, raw := range parts {
		docs[i].ResetAs(raw, partFormat(whole))
		switch root := docs[i].Tree(); {
		case docs[i].Err() != nil:
			return nil, docs[i].Err()
		case whole.stated == SenML && docs[i].format != whole.format:
			return nil, errClash
		case !root.isContainer() || root.Len() > 0:
			roots = append(roots, root)
		}
	}
	switch {
	case len(roots) == 0:
		return nil, errNothing
	case whole.stated == SenML:
		return appendPack(nil, whole.format, slices.Values(recordsInOrder(roots)), packStyle{names: names})
	case whole.stated.IsPattern():
		return appendPattern(nil, whole.stated, roots...)
	case whole.format == Text && len(roots) == 1:
		return roots[0].doc.raw, nil
	}
	w := writer{cbor: whole.format == CBOR}
	if !w.merge(whole.Tree(), roots) {
		return nil, errClash
	}
	return w.out, nil
}

func recordsInOrder(packs []Value) []Value {
	var records []Value
	for _, pack := range packs {
		records = slices.AppendSeq(records, pack.Children())
	}
	place := func(record Value) float64 {
		if place, ok := record.labelled(labelPlace).Float(); ok {
			return place
		}
		return math.MaxFloat64 // a program's own constraint made this one
	}
	slices.SortStableFunc(records, func(a, b Value) int { return cmp.Compare(place(a), place(b)) })
	return records
}

// merge writes the values that the parts have in the place of original. It reports
// false if there are several, and not all are objects.
func (w *writer) merge(original Value, values []Value) bool {
	if len(values) == 1 {
		w.value(values[0])
		return true
	}
	type member struct {
		original Value
		values   []Value
	}
	members, index, count := []member{}, map[string]int{}, 0
	for child := range original.Children() {
		index[child.Key()] = len(members)
		members = append(members, member{original: child})
	}
	for _, object := range values {
		if object.Kind() != Object {
			return false
		}
		for child := range object.Children() {
			i, known := index[child.Key()]
			if !known { // a program's own constraint added it
				i, members = len(members), append(members, member{})
				index[child.Key()] = i
			}
			if members[i].values = append(members[i].values, child); len(members[i].values) == 1 {
				count++
			}
		}
	}
	w.open(Object, count)
	for _, m := range members {
		if len(m.values) == 0 {
			continue
		}
		first := m.values[0]
		w.encoded(first.doc.bytes(first.node().key.raw))
		if w.colon(); !w.merge(m.original, m.values) {
			return false
		}
	}
	w.close(Object)
	return true
}
