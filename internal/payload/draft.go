package payload

import "github.com/mqttguard/mqttguard/internal/payload/decimal"

// Flags of a node in a Draft.
const (
	rewritten  = 1 << iota // value.text is new, and value.raw is out of date
	keptWhole              // during Keep: a path ends here
	keptInPart             // during Keep: a path ends below
)

// A Draft is a copy of a Doc that can be edited and then encoded in the same
// format. Its methods take only values that come from its own Root.
//
// A removed node stays in the list, with the kind Missing.
type Draft struct{ doc Doc }

// Reset makes d a copy of source, reusing d's memory.
func (d *Draft) Reset(source *Doc) error {
	if err := source.Err(); err != nil {
		return err
	}
	d.doc.ResetAs(source.raw, source.stated)
	d.doc.format = source.format
	d.doc.nodes = append(d.doc.nodes, source.nodes[:source.nodes[0].next]...)
	d.doc.extra = append(d.doc.extra, source.extra...)
	return nil
}

// Release lets go of the source's payload.
func (d *Draft) Release() { d.doc.ResetAs(nil, Auto) }

// Root returns the whole payload, as [Doc.Tree] does.
func (d *Draft) Root() Value { return Value{doc: &d.doc} }

// BeforeEdits returns what a value of a draft of d was before it was replaced.
// That is missing if it was not.
func (d *Doc) BeforeEdits(v Value) Value {
	if v.node().flags&rewritten == 0 {
		return Value{}
	}
	return Value{d, v.at}
}

// Remove takes a child out of the list or object that holds it.
func (d *Draft) Remove(parent, child Value) {
	if n := child.node(); n.kind != Missing {
		n.kind = Missing
		parent.node().count--
	}
}

// SetNumber replaces a number. One that was sent as a string stays a string.
func (d *Draft) SetNumber(v Value, number decimal.Decimal) {
	length := len(d.doc.extra)
	d.doc.extra = number.Append(d.doc.extra)
	n := v.node()
	n.value.text = d.doc.since(length)
	n.flags |= rewritten
}

// Respell replaces the content of a string with more of the same type: a time
// keeps the CBOR tag that marks it as one.
func (d *Draft) Respell(v Value, text []byte) {
	length := len(d.doc.extra)
	d.doc.extra = append(d.doc.extra, text...)
	n := v.node()
	n.value.text = d.doc.since(length)
	n.flags |= rewritten
}

// SetString replaces any value with a string, which must be valid UTF-8.
func (d *Draft) SetString(v Value, text []byte) {
	d.clear(v, String)
	d.Respell(v, text)
}

// Set replaces any value with one from a JSON document. A list or an object is
// encoded at once and has the kind Other until the draft is decoded again.
func (d *Draft) Set(v, from Value) {
	if !from.isContainer() {
		d.clear(v, from.Kind())
		d.Respell(v, from.doc.bytes(from.node().value.text))
		return
	}
	d.clear(v, Other)
	length := len(d.doc.extra)
	if d.doc.format == CBOR {
		d.doc.extra = appendJSONAsCBOR(d.doc.extra, from)
	} else {
		d.doc.extra = from.doc.appendJSON(d.doc.extra, from.at)
	}
	v.node().value.raw = d.doc.since(length)
}

// clear forgets a value's tags and children.
func (d *Draft) clear(v Value, kind Kind) {
	for child := range v.Children() {
		d.Remove(v, child)
	}
	n := v.node()
	n.kind, n.value, n.flags = kind, token{}, 0
}

// Keep removes everything but the values at the paths, and the lists and
// objects on the way to them.
func (d *Draft) Keep(paths []Path) {
	root := d.Root()
	isPack := root.IsPack()
	for _, path := range paths {
		if isPack {
			markRecords(root, path)
		} else {
			mark(root, path)
		}
	}
	d.sweep(root)
}

// mark flags the values at path and reports whether there are any.
func mark(v Value, path Path) (found bool) {
	switch {
	case len(path) == 0:
		v.node().flags |= keptWhole
		return true
	case path[0].matches == matchAll:
		for child := range v.Children() {
			found = mark(child, path[1:]) || found
		}
	default:
		child := v.child(&path[0])
		if found = child.doc != nil; found && len(path) == 1 {
			child.node().flags |= keptWhole
		} else if found {
			found = mark(child, path[1:])
		}
	}
	if found {
		v.node().flags |= keptInPart
	}
	return found
}

// markRecords is mark for a SenML pack, where a name alone keeps whole records.
func markRecords(pack Value, path Path) {
	for record := range pack.Records(path[0]) {
		mark(record, path[1:])
	}
}

// sweep removes the children that are not marked, and takes the marks away.
func (d *Draft) sweep(v Value) {
	const marks = keptWhole | keptInPart
	nodes, parent := d.doc.nodes, v.node()
	for i := v.at + 1; i < parent.next; i = nodes[i].next {
		switch n := &nodes[i]; {
		case n.flags&keptWhole != 0:
			for inner := i; inner < n.next; inner++ {
				nodes[inner].flags &^= marks
			}
		case n.flags&keptInPart != 0:
			d.sweep(Value{v.doc, i})
		default:
			d.Remove(v, Value{v.doc, i})
		}
	}
	parent.flags &^= marks
}

// Written returns how many bytes of new text the draft holds.
func (d *Draft) Written() int { return len(d.doc.extra) }
