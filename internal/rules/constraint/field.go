package constraint

import (
	"errors"
	"hash/maphash"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

// maxWritten bounds the new text in one payload. Without it, a list of short
// values could grow a hundredfold.
const maxWritten = 32 << 20

// What can be wrong with a field. The texts follow its name.
var (
	errAbsent    = errors.New("is absent")
	errOnTheWay  = errors.New("lies under a value of the wrong type")
	errNotNumber = errors.New("is not a number")
	errComma     = errors.New("is not a number: it has a decimal comma, where a point is needed")
	errNoLabel   = errors.New("is neither the name of a SenML record nor a name and a label, such as hr.t")
	errGrowth    = errors.New("makes the payload too large")
)

// notNumber says why v is no number.
func notNumber(v payload.Value) error {
	if v.Kind() == payload.String && payload.HasDecimalComma(v.View()) {
		return errComma
	}
	return errNotNumber
}

// A field is a path as a constraint names it.
type field struct {
	name     string
	path     payload.Path
	optional bool
}

type fieldError struct {
	field string
	cause error
}

func (e *fieldError) Error() string { return e.field + " " + e.cause.Error() }

func (f *field) fault(cause error) error { return &fieldError{f.name, cause} }

// A match is a value that a field names.
type match struct {
	value payload.Value

	// Under a wildcard, element is what the last * stood for. In a SenML pack, it
	// is the record. The container holds it.
	element, container payload.Value
	place              uint64 // a hash of what each * stood for, or of the record's name
}

var hashSeed = maphash.MakeSeed()

// find returns the values of a field, in memory that the next call reuses. A value
// may be null. A null on the way to it counts as nothing, and is no fault.
func (w *work) find(root payload.Value, f *field) ([]match, error) {
	w.matches = w.matches[:0]
	if root.IsPack() && len(f.path) > 0 {
		err := w.findInPack(root, f)
		return w.matches, err
	}
	if v := root.Get(f.path); v.Kind() != payload.Missing { // the usual case: no wildcard, and it is there
		w.matches = append(w.matches, match{})
		w.matches[0].value = v
		return w.matches, nil
	}
	if err := w.descend(match{value: root}, f.path, f.optional); err != nil {
		return nil, f.fault(err)
	}
	return w.matches, nil
}

func (w *work) descend(m match, path payload.Path, optional bool) error {
	rest, err := m.follow(path, optional)
	switch {
	case err != nil || m.value.Kind() == payload.Missing:
		return err
	case len(rest) > 0:
		return w.expand(m, rest[1:], optional)
	default:
		w.matches = append(w.matches, m)
		return nil
	}
}

// follow moves m along path up to a wildcard, and returns the rest of the path.
// If it meets a null, or an optional field is absent, m's value is missing afterwards.
func (m *match) follow(path payload.Path, optional bool) (payload.Path, error) {
	for i, step := range path {
		switch kind := m.value.Kind(); {
		case step.Fits(kind) && step.Wild():
			return path[i:], nil
		case kind == payload.Null:
			optional = true
		case !step.Fits(kind) && !m.isPlainMember():
			// The data may well be here, in a shape that the path misses.
			return nil, errOnTheWay
		}
		if m.value = m.value.Child(step); m.value.Kind() != payload.Missing {
			continue
		}
		if !optional {
			return nil, errAbsent
		}
		break
	}
	return nil, nil
}

func (w *work) expand(parent match, rest payload.Path, optional bool) error {
	type place struct {
		parent, index uint64
		key           string
	}
	at := place{parent: parent.place}
	for child := range parent.value.Children() {
		if at.key = child.Key(); parent.value.Kind() == payload.List {
			at.index++
		}
		m := match{value: child, element: child, container: parent.value, place: maphash.Comparable(hashSeed, at)}
		if err := w.descend(m, rest, optional); err != nil {
			return err
		}
	}
	return nil
}

// isPlainMember reports whether * has met a scalar among an object's members.
// That is no surprise: Tasmota, for one, puts Time beside its sensors.
func (m *match) isPlainMember() bool {
	return m.value == m.element && m.container.Kind() == payload.Object && !m.value.MayHoldFields()
}

// rewrite calls change for each value of the fields that is not null.
func (w *work) rewrite(fields []field, change func(v payload.Value) error) error {
	return w.rewriteAll(fields, func(v payload.Value) error {
		if v.Kind() == payload.Null {
			return nil
		}
		return change(v)
	})
}

func (w *work) rewriteAll(fields []field, change func(v payload.Value) error) error {
	root, err := w.edit()
	if err != nil {
		return err
	}
	for i := range fields {
		matches, err := w.find(root, &fields[i])
		if err != nil {
			return err
		}
		for j := range matches {
			if err = change(matches[j].value); err == nil && w.draft.Written() > maxWritten {
				err = errGrowth
			}
			if err != nil {
				return fields[i].fault(err)
			}
		}
	}
	return nil
}

// rewriteNumbers is rewrite for fields that have to be numbers.
func (w *work) rewriteNumbers(fields []field, change func(v payload.Value, number decimal.Decimal)) error {
	return w.rewriteAll(fields, func(v payload.Value) error {
		if number, ok := v.Decimal(); ok {
			change(v, number)
		} else if v.Kind() != payload.Null {
			return notNumber(v)
		}
		return nil
	})
}
