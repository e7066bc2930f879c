package payload

import (
	"iter"
	"slices"
)

// absoluteTime is where SenML's times start to be dates. Those below it count
// seconds from now.
const absoluteTime = 1 << 28

// IsPack reports whether v is the list of records of a SenML pack.
func (v Value) IsPack() bool {
	return v.Kind() == List && v.at == 0 && (v.doc.stated == SenML || v.doc.stated == senmlPart)
}

// Records yields those records of a pack that a step names: by their own name, by
// their full name, or with * all of them.
func (v Value) Records(name Step) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for record := range v.Children() {
			if (name.Wild() || record.Key() == name.key || record.FullName() == name.key) && !yield(record) {
				return
			}
		}
	}
}

// FullName returns the base name and the own name of a record, as it was sent.
func (v Value) FullName() string { return v.doc.view(v.node().key.raw) }

// FitsPack reports whether p can lead to something in a SenML pack: it is a name,
// perhaps followed by a label that resolved records have.
func (p Path) FitsPack() bool {
	return len(p) == 1 || len(p) == 2 && slices.Contains(labelNames[labelName:labelPlace], p[1].key)
}

// Field returns what the rest of a path, after the name, stands for in a record:
// its value if the rest is empty, and otherwise the field with that label.
func (v Value) Field(rest Path) Value {
	if len(rest) == 0 {
		return v.recordValue()
	}
	return v.Get(rest)
}

func (v Value) labelled(l label) Value { return v.Child(Key(labelNames[l])) }

func (v Value) recordValue() Value {
	for _, l := range valueLabels {
		if value := v.labelled(l); value.doc != nil {
			return value
		}
	}
	return Value{}
}

// isNewer reports whether a record is at least as new as an earlier one of the pack.
func isNewer(record, earlier Value) bool {
	a, _ := record.labelled(labelTime).Float()
	b, _ := earlier.labelled(labelTime).Float()
	if (a < absoluteTime) != (b < absoluteTime) {
		return a < absoluteTime // "now" is later than a date that a device has on record
	}
	return a >= b
}

// newest returns the value of the newest record with a name.
func (d *Doc) newest(name Step) Value {
	var best Value
	for record := range (Value{doc: d}).Records(name) {
		if best.doc == nil || isNewer(record, best) {
			best = record
		}
	}
	return best.recordValue()
}

// addByName adds an object with the newest value of each name. A record that has
// no name of its own goes by its base name.
func (d *Doc) addByName() {
	type member struct {
		at     int
		record Value
	}
	members, object := map[string]member{}, len(d.nodes)
	d.add()
	for record := range (Value{doc: d}).Children() {
		name := record.node().key.text
		if record.Key() == "" {
			name = record.node().key.raw
		}
		m, seen := members[d.view(name)]
		if !seen {
			m.at = len(d.nodes)
			d.add()
		} else if !isNewer(record, m.record) {
			continue
		}
		members[d.view(name)] = member{m.at, record}
		value, n := record.recordValue().node(), &d.nodes[m.at]
		n.kind, n.value = value.kind, value.value
		d.name(n, name)
	}
	_ = d.finish(object, Object, len(members)) // the names differ
	d.byName = uint32(object)
}

// HidesRecords reports whether v is a SenML pack that was not decoded as one, and
// in which paths would miss data: it has base fields, or CBOR's numbers for labels.
func (v Value) HidesRecords() bool {
	if v.Kind() != List || v.IsPack() {
		return false
	}
	var hasValue, hasBase, hasName bool
	for record := range v.Children() {
		known := false
		for member := range record.Children() {
			if l, ok := labelOf(member); ok {
				known = true
				hasValue = hasValue || l < baseUnit || slices.Contains(valueLabels[:], l)
				hasBase = hasBase || l < labelName && member.Kind() == labelKinds[l]
				hasName = hasName || member.Key() == "0" && member.Kind() == String
			}
		}
		if !known && (record.Kind() != Object || record.Len() > 0) {
			return false
		}
	}
	return hasValue && (hasBase || hasName)
}
