package constraint

import (
	"errors"
	"regexp"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

var errNotTime = errors.New("is not a time")

// stampPattern matches RFC 3339 and what devices make of it. Its groups are the
// date, the separator, the clock, the fraction's digits and the zone.
var stampPattern = regexp.MustCompile(
	`^(\d{4}-\d\d-\d\d)([Tt ])(\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?([Zz]|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?$`)

func newTime(p *params) action {
	fields, step := p.fields(), p.duration("step")
	if step%time.Second != 0 {
		p.failf("step", "step must be a whole number of seconds")
	}
	p.chain.periods.Time = max(p.chain.periods.Time, step)
	seconds := int64(step / time.Second)
	return func(w *work) error {
		return w.rewrite(fields, func(v payload.Value) error {
			if epoch, ok := v.Decimal(); ok {
				unit, ok := epochUnit(epoch)
				if !ok {
					return errNotTime
				}
				w.draft.SetNumber(v, epoch.Floor(decimal.New(seconds, unit)))
				return nil
			}
			stamp, ok := floorStamp(w.scratch[:0], v.View(), seconds)
			if !ok || v.Kind() != payload.String {
				return errNotTime
			}
			w.draft.Respell(v, stamp)
			return nil
		})
	}
}

// epochUnit tells seconds (0) from milli- (3), micro- (6) and nanoseconds (9) by
// size: 10^11 is the year 5138 in one unit and 1973 in the next. Beyond the year
// 2286 it is something else, such as 20260301184207 for a date and time.
func epochUnit(epoch decimal.Decimal) (int, bool) {
	for unit := 0; unit <= 9; unit += 3 {
		if epoch.Cmp(decimal.New(1, 11+unit)) < 0 && epoch.Cmp(decimal.New(-1, 11+unit)) > 0 {
			return unit, epoch.Cmp(decimal.New(1, 10+unit)) < 0
		}
	}
	return 0, false
}

// floorStamp rounds down on the stamp's own clock, so that a day begins at its
// midnight whatever the zone.
func floorStamp(dst []byte, stamp string, step int64) ([]byte, bool) {
	parts := stampPattern.FindStringSubmatch(stamp)
	if parts == nil {
		return nil, false
	}
	date, separator, clock, fraction, zone := parts[1], parts[2], parts[3], parts[4], parts[5]
	t, err := time.Parse(time.DateTime, date+" "+clock)
	if err != nil {
		return nil, false
	}
	t = t.Add(-time.Duration((t.Unix()%step+step)%step) * time.Second)
	dst = t.AppendFormat(append(t.AppendFormat(dst, time.DateOnly), separator...), time.TimeOnly)
	if fraction != "" {
		// Whole groups of three: many encoders trim zeros, and the length would tell.
		dst = append(dst, ".000000000"[:1+(len(fraction)+2)/3*3]...)
	}
	return append(dst, zone...), t.Year() >= 0
}
