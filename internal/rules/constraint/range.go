package constraint

import (
	"errors"
	"slices"

	"github.com/mqttguard/mqttguard/internal/payload"
)

var errOutOfRange = errors.New("is out of range")

// A rangeCheck is a range on one field. The value has to be within it as earlier
// steps left it, and also as it was published: rounding 184 to 180 must not get it
// past a limit of 180. Only a mean stands for itself.
type rangeCheck struct {
	field
	bounds
	wild   bool
	isMean bool
}

func newRange(p *params) action {
	fields, b := p.fields(), p.bounds()
	checks := make([]rangeCheck, len(fields))
	for i, f := range fields {
		checks[i] = rangeCheck{
			field: f, bounds: b, wild: slices.ContainsFunc(f.path, payload.Step.Wild),
			isMean: slices.ContainsFunc(p.chain.averaged, f.path.Overlaps),
		}
		p.chain.needsOriginal = p.chain.needsOriginal || checks[i].wild
	}
	return func(w *work) (err error) {
		for i := 0; i < len(checks) && err == nil; i++ {
			err = checks[i].apply(w)
		}
		return err
	}
}

func (c *rangeCheck) apply(w *work) error {
	root, err := w.read()
	if err != nil {
		return err
	}
	removes := c.wild || root.IsPack() // single elements or records, rather than the message
	w.edited = w.edited || removes
	matches, err := w.find(root, &c.field)
	if err == nil && len(matches) == 0 && !removes && c.excludes(w.in.Doc.Whole().Get(c.path)) {
		return c.fault(errOutOfRange) // the field is optional, and keep has removed it
	}
	for _, m := range matches {
		switch number, ok := m.value.Decimal(); {
		case !ok && m.value.Kind() != payload.Null:
			return c.fault(notNumber(m.value))
		case (!ok || c.contain(number)) && !c.excludes(w.current.BeforeEdits(m.value)):
		case m.element.Kind() == payload.Missing:
			return c.fault(errOutOfRange)
		default:
			w.draft.Remove(m.container, m.element)
		}
	}
	return err
}

// excludes reports whether a value as it was published rules the message out.
func (c *rangeCheck) excludes(published payload.Value) bool {
	number, ok := published.Decimal()
	return ok && !c.isMean && !c.contain(number)
}
