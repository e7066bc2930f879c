package constraint

import (
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

// bounds are inclusive; a nil one is open.
type bounds struct{ min, max *decimal.Decimal }

func (p *params) bounds() bounds {
	var b bounds
	faults := len(*p.faults)
	if p.has("min") {
		b.min = new(p.number("min"))
	}
	if p.has("max") {
		b.max = new(p.number("max"))
	}
	switch {
	case b.min == nil && b.max == nil:
		p.failf("", `needs "min", "max" or both`)
	case b.min != nil && b.max != nil && len(*p.faults) == faults && b.min.Cmp(*b.max) > 0:
		p.failf("min", "min %s is above max %s", b.min, b.max)
	}
	return b
}

func (b bounds) contain(n decimal.Decimal) bool {
	return (b.min == nil || n.Cmp(*b.min) >= 0) && (b.max == nil || n.Cmp(*b.max) <= 0)
}

func newClamp(p *params) action {
	fields, b := p.fields(), p.bounds()
	return func(w *work) error {
		return w.rewriteNumbers(fields, func(v payload.Value, number decimal.Decimal) {
			// A value on a bound is rewritten too, or 100.0 and 100 would
			// tell a true hundred from a clamped one.
			if b.min != nil && number.Cmp(*b.min) <= 0 {
				w.draft.SetNumber(v, *b.min)
			} else if b.max != nil && number.Cmp(*b.max) >= 0 {
				w.draft.SetNumber(v, *b.max)
			}
		})
	}
}
