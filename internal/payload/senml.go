package payload

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

// This file decodes a SenML pack (RFC 8428) into a list of resolved records.
// Each is an object with JSON's labels, whichever encoding it came in, and with
// its full name in n. The key of a record's own node has the name as it was sent
// in text, and the full name in raw.

// A label is a field of a record. Its value is what CBOR writes for it, plus 6.
type label int

const (
	baseSum label = iota
	baseValue
	baseUnit
	baseTime
	baseName
	baseVersion
	labelName
	labelUnit
	labelValue
	labelString
	labelBool
	labelSum
	labelTime
	labelUpdate
	labelData
	labelPlace // not of SenML: in a part of a pack, the record's place in the whole
	labelCount
)

var (
	labelNames = [labelCount]string{"bs", "bv", "bu", "bt", "bn", "bver", "n", "u", "v", "vs", "vb", "s", "t", "ut", "vd", "#"}
	labelKinds = [labelCount]Kind{
		Number, Number, String, Number, String, Number, String, String, Number, String, Bool, Number, Number, Number, String, Number,
	}

	// valueLabels can hold a record's value. A sum does only if there is no other.
	valueLabels = [...]label{labelValue, labelString, labelBool, labelData, labelSum}
)

// senmlVersion is the newest version that we understand.
const senmlVersion = 10

var (
	errNoPack         = errors.New("the payload is not a SenML pack, which is a list of records")
	errRecordType     = errors.New("the payload has a SenML field of the wrong type")
	errRecordValues   = errors.New("the payload has a SenML record with several values")
	errMustUnderstand = errors.New("the payload needs a SenML version or extension that is not supported")
)

// A sentRecord holds the fields of a record as it was sent, by label.
type sentRecord [labelCount]Value

func (r *sentRecord) has(l label) bool { return r[l].doc != nil }

// labelOf returns the label that a member's key stands for.
func labelOf(member Value) (label, bool) {
	key := member.Key()
	if i := slices.Index(labelNames[:], key); i >= 0 {
		return label(i), label(i) != labelPlace || member.doc.stated == senmlPart
	}
	if member.doc.format != CBOR || len(key) > 2 {
		return 0, false
	}
	n, err := strconv.Atoi(key)
	l := label(n) + labelName
	return l, err == nil && 0 <= l && l < labelPlace
}

func (d *Doc) decodeSenML() error {
	format := JSON
	if detect(d.raw) == CBOR {
		format = CBOR
	}
	if err := d.decodeAs(format); err != nil {
		return err
	}
	sent := Value{doc: d}
	if sent.Kind() != List {
		return errNoPack
	}
	// The resolved records are added after the sent ones, and then take their place.
	first, count, limit := len(d.nodes), 0, len(d.extra)+maxResolved
	d.add()
	var bases sentRecord
	for object := range sent.Children() {
		r, err := readRecord(object, &bases)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(valueLabels[:], r.has) || r.hasOnlyBaseValue() {
			if err := d.addResolved(&r); err != nil {
				return err
			}
			count++
		}
		if len(d.extra) > limit || len(d.nodes)-first > MaxValues {
			return errResolved
		}
	}
	_ = d.finish(first, List, count) // only objects fail
	d.nodes = slices.Delete(d.nodes, 0, first)
	for i := range d.nodes {
		d.nodes[i].next -= uint32(first)
	}
	d.addByName()
	return nil
}

// readRecord checks a record, and gives it the base fields that earlier ones set.
func readRecord(object Value, bases *sentRecord) (r sentRecord, err error) {
	if object.Kind() != Object {
		return r, errNoPack
	}
	values := 0
	for member := range object.Children() {
		l, known := labelOf(member)
		switch {
		case !known && strings.HasSuffix(member.Key(), "_"):
			return r, errMustUnderstand
		case !known:
			continue
		case r.has(l):
			return r, errDuplicate
		case !fitsLabel(member, l):
			return r, errRecordType
		case (l == baseName || l == baseUnit) && len(member.View()) > maxBase:
			return r, errResolved
		case l != labelSum && slices.Contains(valueLabels[:], l):
			values++
		}
		if r[l] = member; l < labelName {
			bases[l] = member
		}
	}
	if values > 1 {
		return r, errRecordValues
	}
	if version, _ := r[baseVersion].Float(); version > senmlVersion {
		return r, errMustUnderstand
	}
	copy(r[:labelName], bases[:labelName])
	return r, nil
}

func fitsLabel(v Value, l label) bool {
	switch v.Kind() {
	case Null: // what JSON libraries make of a failed reading
		return l == labelValue
	case Other:
		raw := v.doc.bytes(v.node().value.raw)
		return l == labelData && v.doc.format == CBOR && raw[0]>>5 == cborBytes
	case Number:
		_, ok := v.Decimal()
		return ok && labelKinds[l] == Number
	default:
		return labelKinds[l] == v.Kind()
	}
}

// hasOnlyBaseValue reports whether a record without a value of its own is still a
// reading: it has a name or a time, and a base value or sum is in force.
func (r *sentRecord) hasOnlyBaseValue() bool {
	return (r.has(labelName) || r.has(labelTime)) && (r.has(baseValue) || r.has(baseSum))
}

// addResolved adds a record with its base fields applied. Unknown fields are left out.
func (d *Doc) addResolved(r *sentRecord) error {
	at := len(d.nodes)
	d.add()
	var names token
	if r.has(labelName) {
		names.text = r[labelName].node().value.text
	}
	if names.raw = d.store(r[baseName].View(), r[labelName].View()); names.raw.end > names.raw.start {
		d.addNew(labelName, String, names.raw)
	}
	if r.has(labelUnit) {
		d.addSent(labelUnit, r[labelUnit])
	} else if r.has(baseUnit) {
		d.addNew(labelUnit, String, r[baseUnit].node().value.text)
	}
	ok := d.addSum(labelTime, r[baseTime], r[labelTime])
	if r.has(labelValue) || !slices.ContainsFunc(valueLabels[:], r.has) {
		ok = d.addSum(labelValue, r[baseValue], r[labelValue]) && ok
	}
	for _, l := range [...]label{labelString, labelBool, labelData, labelUpdate, labelPlace} {
		d.addSent(l, r[l])
	}
	if !d.addSum(labelSum, r[baseSum], r[labelSum]) || !ok {
		return errRecordType
	}
	d.nodes[at].key = names
	return d.finish(at, Object, len(d.nodes)-at-1)
}

// addSent adds a field with the bytes that it came with, if it came.
func (d *Doc) addSent(l label, v Value) {
	if v.doc != nil {
		sent, n := *v.node(), d.add()
		n.kind, n.value, n.key.text = sent.kind, sent.value, d.store(labelNames[l])
	}
}

// addNew adds a field whose text is known, and encodes that.
func (d *Doc) addNew(l label, kind Kind, text span) {
	length, w := len(d.extra), writer{out: d.extra, cbor: d.format == CBOR}
	if kind == String {
		w.text(d.view(text))
	} else {
		w.number(d.view(text))
	}
	d.extra = w.out
	n := d.add()
	n.kind, n.value = kind, token{raw: d.since(length), text: text}
	n.key.text = d.store(labelNames[l])
}

// addSum adds a field that is the sum of its base and its own number, of which a
// missing one counts as zero. It reports false if the sum has too many digits.
func (d *Doc) addSum(l label, base, own Value) bool {
	if base.doc == nil || own.Kind() == Null {
		d.addSent(l, own)
		return true
	}
	x, _ := base.Decimal()
	y, _ := own.Decimal()
	length := len(d.extra)
	d.extra = x.Add(y).Append(d.extra)
	text := d.since(length)
	if _, ok := decimal.Parse(d.view(text)); !ok {
		return false
	}
	d.addNew(l, Number, text)
	return true
}
