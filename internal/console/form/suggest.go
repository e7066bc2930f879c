package form

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/figure"
)

// Suggest proposes how to reduce data like the sample, unless the user has
// changed the steps since the last proposal.
func (r *Rule) Suggest(sample *figure.Content, kind string) {
	if r.Suggested == fingerprint(r.Steps) {
		r.Steps = suggestion(sample, kind)
		r.Suggested = fingerprint(r.Steps)
	}
}

func fingerprint(steps []Step) string {
	if len(steps) == 0 {
		return ""
	}
	return fmt.Sprintf("%.8x", sha256.Sum256(fmt.Append(nil, steps)))
}

func suggestion(sample *figure.Content, kind string) (steps []Step) {
	add := func(kind string, values ...string) {
		s, _ := newStep(kind, values...)
		steps = append(steps, s)
	}
	_, isPosition := sample.Position("lat", "lon")
	number, isNumber := sample.MainNumber()
	switch {
	case isPosition || sample.IsEmpty() && kind == "location":
		// Other fields, such as the name of a Wi-Fi network, give the place away too.
		kept := slices.DeleteFunc([]string{"_type", "lat", "lon", "tst"}, func(name string) bool { return isPosition && !sample.Has(name) })
		add("keep", strings.Join(kept, ", "))
		add("location")
	case sample.PictureType != "":
		add("image")
	case isNumber:
		if len(sample.Fields) > 1 {
			add("keep", number.Name)
		}
		add("round", number.Name, roughStep(number.Number))
	}
	return steps
}

// roughStep is a power of ten that leaves a number one or two digits.
func roughStep(number float64) string {
	if number == 0 {
		return "1"
	}
	return strconv.FormatFloat(math.Pow10(int(math.Floor(math.Log10(math.Abs(number)/4)))), 'g', -1, 64)
}
