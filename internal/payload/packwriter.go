package payload

import (
	"errors"
	"iter"
	"strconv"
	"strings"
)

// Names says how the records of a SenML pack are named when it is encoded.
type Names bool

const (
	// FullNames gives each record its full name, and no base fields. Readers get this.
	FullNames Names = false
	// OwnNames gives each record a base name beside its own, so that more
	// constraints, or the policies for reading it, still find it by either.
	OwnNames Names = true
)

type packStyle struct {
	names    Names
	numbered bool // each record says where it stood in the whole pack
}

var errNoRecords = errors.New("no record of the pack is left")

// appendPack encodes the records that still have a value.
func appendPack(dst []byte, format Layout, records iter.Seq[Value], style packStyle) ([]byte, error) {
	count := 0
	for record := range records {
		if record.recordValue().doc != nil {
			count++
		}
	}
	if count == 0 {
		return dst, errNoRecords
	}
	w := writer{out: dst, cbor: format == CBOR}
	w.open(List, count)
	for record := range records {
		if record.recordValue().doc == nil {
			continue
		}
		if err := w.record(record, style); err != nil {
			return dst, err
		}
	}
	w.close(List)
	return w.out, nil
}

func (w *writer) record(record Value, style packStyle) error {
	fields, err := fieldsToWrite(record)
	if err != nil {
		return err
	}
	place := fields[labelPlace]
	fields[labelPlace] = Value{}
	count := 0
	for _, field := range fields {
		if field.doc != nil {
			count++
		}
	}
	if style.names == OwnNames {
		count++
	}
	if style.numbered {
		count++
	}
	w.open(Object, count)
	if style.names == OwnNames {
		w.splitName(record, fields[labelName])
		fields[labelName] = Value{}
	}
	for l, field := range fields {
		if field.doc != nil {
			w.label(label(l))
			w.value(field)
		}
	}
	if style.numbered {
		if w.label(labelPlace); place.doc != nil {
			w.value(place)
		} else {
			w.number(strconv.Itoa(record.Ordinal()))
		}
	}
	w.close(Object)
	return nil
}

// fieldsToWrite returns a record's fields, each under the label for its type: a
// number that became a word goes from v to vs.
func fieldsToWrite(record Value) (fields sentRecord, err error) {
	value := record.recordValue()
	changed := value.node().flags&rewritten != 0
	for field := range record.Children() {
		l, _ := labelOf(field)
		switch {
		case field == value && changed && (l != labelSum || field.Kind() != Number):
			l = labelFor(field.Kind())
		case l == labelSum && changed && field.node().flags&rewritten == 0:
			continue // from one sum to the next, the exact values could be worked out
		}
		if !fitsLabel(field, l) {
			return fields, errRecordType
		}
		fields[l] = field
	}
	return fields, nil
}

func labelFor(kind Kind) label {
	switch kind {
	case String:
		return labelString
	case Bool:
		return labelBool
	default:
		return labelValue
	}
}

// splitName writes bn, and n unless that is missing. A name that was replaced has no base.
func (w *writer) splitName(record, name Value) {
	base, own := "", name.View()
	if own == record.FullName() {
		base, own = strings.TrimSuffix(own, record.Key()), record.Key()
	}
	w.label(baseName)
	if w.text(base); name.doc != nil {
		w.label(labelName)
		w.text(own)
	}
}

func (w *writer) label(l label) {
	switch {
	case !w.cbor || l == labelPlace:
		w.text(labelNames[l])
	case l < labelName:
		w.out = appendHead(w.out, cborNegative, uint64(labelName-1-l))
	default:
		w.out = appendHead(w.out, cborUnsigned, uint64(l-labelName))
	}
	w.colon()
}
