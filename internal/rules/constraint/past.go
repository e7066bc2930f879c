package constraint

import (
	"errors"
	"maps"
	"slices"
	"time"
)

const (
	maxPastSums = 200_000
	// settling is how long after its end a period may still gain points that were on their way.
	settling = time.Second
)

var (
	errPeriodCut     = errors.New("its period began before the policy's lookback")
	errPeriodOpen    = errors.New("its period is not over yet")
	errAveragedTwice = errors.New("is averaged twice, which history cannot do")
)

// Periods are the lengths of time that a chain works with. Zero means none.
type Periods struct {
	Time     time.Duration // the coarsest step to which it rounds a time
	Throttle time.Duration
	Averages []time.Duration
}

// PeriodsOf returns those of a chain, which may be nil.
func PeriodsOf(c *Chain) Periods {
	if c == nil {
		return Periods{}
	}
	return c.periods
}

// PeriodStart returns the start of the period that holds t. Periods count from 1970, in UTC.
func PeriodStart(t time.Time, length time.Duration) time.Time {
	if length <= 0 {
		return t
	}
	return t.Add(-time.Duration(t.UnixNano() % int64(length)))
}

// Past is what constraints remember while one reader goes through one topic's
// history, oldest first. It is for one goroutine.
//
// Throttles and averages work on fixed periods of the points' own times. A period
// counts whole or not at all: else each new range, or each minute by which the
// lookback moves on, would give another first point and another mean.
type Past struct {
	// State is for the Inputs. It shares the live one's key, and nothing else.
	State *State
	// Summing makes Apply only add a point to its periods' averages. Each period has to
	// be summed before its points are read.
	Summing bool

	began     time.Time
	lookbacks map[policyName]time.Duration
	passed    map[policyName]time.Time // the period in which a throttle last let a point through
	sums      map[sumKey]slot
	overflown bool
}

type policyName struct{ author, name string }

type sumKey struct {
	policy policyName
	value  digest
	end    int64 // of the period
}

// NewPast starts a reading of history at now.
func NewPast(live *State, now time.Time) *Past {
	p := &Past{
		State: NewState(live.secret), began: now,
		lookbacks: map[policyName]time.Duration{}, passed: map[policyName]time.Time{}, sums: map[sumKey]slot{},
	}
	p.State.past = p
	return p
}

// SetLookback says how far back a policy reaches. Without it, none of its periods counts.
func (p *Past) SetLookback(author, policy string, lookback time.Duration) {
	p.lookbacks[policyName{author, policy}] = lookback
}

// Forget drops the sums of the periods that are over by t.
func (p *Past) Forget(t time.Time) {
	maps.DeleteFunc(p.sums, func(key sumKey, _ slot) bool { return key.end <= t.UnixNano() })
}

// reaches reports whether the point's policy reaches back to a time.
func (p *Past) reaches(in *Input, t time.Time) bool {
	return in.Now.Sub(t) <= p.lookbacks[policyName{in.Author, in.Policy}]
}

// throttle lets the first point of each period through.
func (p *Past) throttle(in *Input, periods Periods) error {
	policy, start := policyName{in.Author, in.Policy}, PeriodStart(in.Published, periods.Throttle)
	// If an average that is cut withheld the period's first points, a later one would take their place.
	isCut := func(window time.Duration) bool { return !p.reaches(in, PeriodStart(start, window)) }
	switch {
	case p.Summing:
		return nil
	case !p.reaches(in, start) || slices.ContainsFunc(periods.Averages, isCut):
		return errPeriodCut
	case p.passed[policy].Equal(start):
		return errTooSoon
	}
	p.passed[policy] = start
	return nil
}

// total returns the sum of the period that a value is in.
func (p *Past) total(in *Input, a *average, series digest, value float64) (slot, error) {
	policy, start := policyName{in.Author, in.Policy}, PeriodStart(in.Published, a.window)
	end := start.Add(a.window)
	key := sumKey{policy, series, end.UnixNano()}
	sum := p.sums[key]
	p.overflown = p.overflown || len(p.sums) >= maxPastSums
	switch {
	case a.ofMeans:
		return slot{}, errAveragedTwice
	case p.overflown:
		return slot{}, errStateFull
	case p.Summing:
		p.sums[key] = slot{sum: sum.sum + value, count: sum.count + 1}
		return slot{}, nil
	case end.Add(settling).After(p.began):
		return slot{}, errPeriodOpen
	case !p.reaches(in, start):
		return slot{}, errPeriodCut
	}
	return sum, nil
}
