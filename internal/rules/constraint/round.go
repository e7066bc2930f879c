package constraint

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

func newRound(p *params) action {
	fields, step := p.fields(), p.number("step")
	if step.Sign() <= 0 {
		p.failf("step", "step must be above 0")
	}
	return func(w *work) error {
		return w.rewriteNumbers(fields, func(v payload.Value, number decimal.Decimal) {
			w.draft.SetNumber(v, number.Round(step))
		})
	}
}

func newBucket(p *params) action {
	fields, bounds, labels := p.fields(), p.bucketBounds(), items(p.need("labels"))
	if len(bounds) > 0 && len(labels) != len(bounds)+1 {
		p.failf("labels", "needs %d labels, one more than bounds, but has %d", len(bounds)+1, len(labels))
	}
	for _, label := range labels {
		if label.Kind() == payload.List || label.Kind() == payload.Object {
			p.failf("labels", "a label must be text, a number, true, false or null")
		}
	}
	return func(w *work) error {
		return w.rewriteNumbers(fields, func(v payload.Value, number decimal.Decimal) {
			i, onBound := slices.BinarySearchFunc(bounds, number, decimal.Decimal.Cmp)
			if onBound {
				i++
			}
			w.draft.Set(v, labels[i])
		})
	}
}

func (p *params) bucketBounds() []decimal.Decimal {
	var bounds []decimal.Decimal
	for i, item := range items(p.need("bounds")) {
		bound, ok := item.Decimal()
		if !ok || i > 0 && bound.Cmp(bounds[i-1]) <= 0 {
			p.failf("bounds", "bounds must be numbers, each above the one before")
		}
		bounds = append(bounds, bound)
	}
	if len(bounds) == 0 {
		p.failf("bounds", "needs at least one bound")
	}
	return bounds
}
