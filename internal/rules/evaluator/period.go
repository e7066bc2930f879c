package evaluator

import (
	"cmp"
	"time"

	"github.com/mqttguard/mqttguard/policy"
)

// defaultLookback is how far back a grant of history reaches unless it says otherwise.
const defaultLookback = 24 * time.Hour

// Period is the time in which a policy counts: from From, and before Until.
// A zero time leaves that end open.
type Period struct{ From, Until time.Time }

// PeriodOf returns a policy's period, with its dates in the set's time zone.
func PeriodOf(s *Set, p *policy.Policy) Period {
	period := Period{p.From.Time, p.Until.Time}
	if p.From.IsDate {
		period.From = startOfDay(p.From.Time, s.calendar.location)
	}
	if p.Until.IsDate {
		period.Until = startOfDay(p.Until.Time.AddDate(0, 0, 1), s.calendar.location)
	}
	return period
}

// LookbackOf returns how far back a grant of history reaches.
func LookbackOf(p *policy.Policy) time.Duration { return cmp.Or(p.Lookback, defaultLookback) }

func startOfDay(date time.Time, zone *time.Location) time.Time {
	start := time.Date(date.Year(), date.Month(), date.Day(), 0, 0, 0, 0, zone)
	if start.Day() != date.Day() { // the clocks are put forward at midnight
		_, start = start.ZoneBounds()
	}
	return start
}

// Contains reports whether t lies in the period.
func (p Period) Contains(t time.Time) bool { return !t.Before(p.From) && !p.HasEnded(t) }

// HasEnded reports whether the period is over at t.
func (p Period) HasEnded(t time.Time) bool { return !p.Until.IsZero() && !t.Before(p.Until) }

func (p Period) isEndless() bool { return p.From.IsZero() && p.Until.IsZero() }

// inForce is unknown for a policy that has a period, if the time is.
func (p *Policy) inForce(e *env) Truth {
	switch {
	case p.period.isEndless():
		return True
	case e.clock().IsZero():
		return Unknown
	default:
		return truthOf(p.period.Contains(e.clock()))
	}
}

// reachesBack is false for a grant of history, if the message is older than it covers.
func (p *Policy) reachesBack(e *env) bool {
	if e.access != policy.History || p.deny {
		return true
	}
	published := e.message.Time
	return !e.now.IsZero() && !published.Before(p.period.From) && e.now.Sub(published) <= LookbackOf(p.source)
}

// limitInTime adds the period and the lookback to what must hold. Policies that
// have neither are left as they are, and pay nothing.
func (p *Policy) limitInTime() {
	if p.period.isEndless() && (p.deny || !p.isFor(policy.History)) {
		return
	}
	p.holds = func(e *env) Truth {
		inTime := p.inForce(e).and(truthOf(p.reachesBack(e)))
		if inTime == False || p.when == nil {
			return inTime
		}
		return inTime.and(p.when.holds(e))
	}
}

// deniedThen returns the grant, unless a deny that outranks it held when the message was published.
func deniedThen(groups []*policyGroup, grant Decision, e *env) Decision {
	today := e.context
	e.turnToPublication()
	d := firstBefore(grant, groups, e)
	e.context, e.onlyDenies = today, false
	if d.Verdict == Denied {
		d.Reason = DeniedThen
	}
	return d
}

// turnToPublication sets the clock back. The context of that time is not kept: a
// latest value goes by today's, and for history it is unknown. message.age stays
// as it is now, or a deny that only delays messages would hide them for ever.
func (e *env) turnToPublication() {
	e.onlyDenies = true
	if e.access == policy.History {
		e.context = nil
	}
}
