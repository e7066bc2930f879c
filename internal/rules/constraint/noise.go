package constraint

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"strconv"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

// newNoise adds Laplace noise that is a keyed function of the message, so that
// every reader, resend, restart and node gets the same draw.
//
// Value and noise are both multiples of a power of ten that depends on the scale
// alone. Otherwise the last digits of the sum would be those of the value.
func newNoise(p *params) action {
	fields, scale := p.fields(), p.float("scale", 1e-12, 1e12)
	exp := -13
	for math.Pow10(exp+2) <= scale {
		exp++
	}
	grain, scaleInGrains := decimal.New(1, exp), scale/math.Pow10(exp)
	scaleText := strconv.FormatFloat(scale, 'g', -1, 64)
	var means, others []field
	for _, f := range fields {
		if slices.ContainsFunc(p.chain.averaged, f.path.Overlaps) {
			means = append(means, f)
		} else {
			others = append(others, f)
		}
	}
	add := func(w *work, v payload.Value, number decimal.Decimal, draw digest) {
		grains := math.Round(scaleInGrains * laplace(binary.BigEndian.Uint64(draw[:])))
		w.draft.SetNumber(v, number.Round(grain).Add(decimal.New(int64(grains), exp)))
	}
	return func(w *work) error {
		state, err := w.state()
		if err != nil {
			return err
		}
		byMessage := fields
		if state.past != nil && means != nil {
			// In history all points of a period have one mean. With a draw for each, the noise would average out.
			byMessage = others
			err = w.rewriteNumbers(means, func(v payload.Value, number decimal.Decimal) {
				add(w, v, number, w.keyedHash(state, "noise on a mean", w.in.Topic, scaleText, v.View()))
			})
		}
		seed := w.keyedHash(state, "noise", w.in.Topic, string(w.in.Doc.Bytes()))
		return cmp.Or(err, w.rewriteNumbers(byMessage, func(v payload.Value, number decimal.Decimal) {
			// The draw depends on the scale and the value. If two policies shared it, a
			// reader with both results could work out the noise, and so the value.
			add(w, v, number, w.hash(string(seed[:]), scaleText, strconv.Itoa(v.Ordinal()), v.View()))
		}))
	}
}

// laplace turns random bits into a draw of scale 1.
func laplace(random uint64) float64 {
	uniform := float64(random>>11+1) / (1 << 53) // above 0, up to 1
	if random&1 == 0 {
		return math.Log(uniform)
	}
	return -math.Log(uniform)
}
