package policy

import (
	"slices"
	"time"
)

// Moment is the start or the end of a policy's period.
type Moment struct {
	Time time.Time

	// IsDate is set if only the year, month and day of Time count. The period
	// includes that whole day, in the broker's time zone.
	IsDate bool
}

// String spells the moment as a policy file does, or returns "" for the zero Moment.
func (m Moment) String() string {
	switch {
	case m.Time.IsZero():
		return ""
	case m.IsDate:
		return m.Time.Format(time.DateOnly)
	default:
		return m.Time.Format(time.RFC3339Nano)
	}
}

func (f *fileLoader) moment(key string, t textAt) Moment {
	if !t.Given() {
		return Moment{}
	}
	if day, err := time.Parse("2006-1-2", t.Value); err == nil && !day.IsZero() {
		return Moment{Time: day, IsDate: true}
	}
	instant, err := parseInstant(t.Value)
	if err != nil || instant.IsZero() {
		f.errorf(t.Pos, "%q must be a date such as 2026-12-24, or a time with its offset such as 2026-12-24T18:00:00+01:00", key)
	}
	return Moment{Time: instant}
}

// period reads when a policy counts, and how far back it reaches.
func (f *fileLoader) period(p *Policy, y *policyYAML) {
	p.From, p.Until, p.Lookback = f.moment("from", y.From), f.moment("until", y.Until), y.Lookback.Value

	// The time zone is not known here, so a date and a time are out of order only if they are so in every zone.
	end := p.Until.Time
	if p.From.IsDate != p.Until.IsDate {
		end = end.Add(36 * time.Hour)
	}
	if !p.Until.Time.IsZero() && end.Before(p.From.Time) {
		f.errorf(y.Until.Pos, `"until" is before "from", so the policy would never count`)
	}
	switch {
	case !y.Lookback.Given():
	case p.Deny:
		f.errorf(y.Lookback.Pos, `"lookback" is for grants; to deny the older past, write a condition on message.age`)
	case !slices.Contains(p.Access, History):
		f.errorf(y.Lookback.Pos, `"lookback" limits a grant of history; add history to "access", or remove it`)
	case p.Lookback == 0:
		f.errorf(y.Lookback.Pos, `"lookback" must be above zero; remove history from "access" to share none`)
	}
}
