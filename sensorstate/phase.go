package sensorstate

import (
	"math"
	"time"

	"github.com/mqttguard/mqttguard/eval"
)

// never is a time that does not come.
const never = math.MaxInt64

// nanos converts a time at which something changes, where zero means never.
func nanos(t time.Time) int64 {
	if t.IsZero() || t.Year() > 2200 {
		return never
	}
	return t.UnixNano()
}

// after adds without overflowing.
func after(t int64, d time.Duration) int64 { return t + min(int64(d), never-t) }

// phase applies a situation's for and hold to the value of its condition.
type phase struct {
	condition eval.Truth
	starts    int64 // while the condition has not held for long enough: when it will have
	ends      int64 // while it stays on although the condition does not hold: when that ends
}

// at returns the state at a time before the condition next changes.
func (p phase) at(now int64) eval.Truth {
	switch {
	case now < p.ends:
		return eval.True
	case now < p.starts:
		return eval.False
	default:
		return p.condition
	}
}

// step returns the phase once the condition has this value. A condition that
// holds again during the hold does not wait a second time.
func (p phase) step(s *eval.Situation, condition eval.Truth, now int64) phase {
	if p.starts <= now {
		p.starts = 0
	}
	if p.ends <= now {
		p.ends = 0
	}
	on, held, holds := p.at(now) == eval.True, p.condition == eval.True, condition == eval.True
	next := phase{condition: condition}
	switch {
	case holds && held:
		next.starts = p.starts
	case holds && !on && s.For > 0:
		next.starts = after(now, s.For)
	case !holds && !held:
		next.ends = p.ends
	case !holds && on && s.Hold > 0:
		next.ends = after(now, s.Hold)
	}
	return next
}

// changes returns when the state changes even if the condition does not.
func (p phase) changes() int64 {
	if t := max(p.starts, p.ends); t != 0 {
		return t
	}
	return never
}

// idle reports whether p has no memory: a new instance would come to the same phase.
func (p phase) idle() bool { return p.condition != eval.True && p.ends == 0 }
