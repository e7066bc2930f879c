package evaluator

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/policy"
)

const day = 24 * time.Hour

// calendar spells the time as conditions read it. It works that out once a
// minute rather than for each decision.
type calendar struct {
	location *time.Location
	latest   atomic.Pointer[minute]
}

type minute struct {
	start                int64 // Unix time
	clock, weekday, date string
	sinceMidnight        time.Duration // as the clock shows it
	zoneEnd              time.Time     // when the clock is next put forward or back; zero for never
}

func (c *calendar) at(now time.Time) *minute {
	second := now.Unix()
	if m := c.latest.Load(); m != nil && m.start <= second && second < m.start+60 {
		return m
	}
	local := now.In(c.location)
	m := &minute{
		start:         second - int64(local.Second()),
		clock:         local.Format("15:04"),
		weekday:       strings.ToLower(local.Format("Mon")),
		date:          local.Format(time.DateOnly),
		sinceMidnight: timeOfDay(local),
	}
	_, m.zoneEnd = local.ZoneBounds()
	c.latest.Store(m)
	return m
}

func timeOfDay(t time.Time) time.Duration {
	return time.Duration(t.Hour())*time.Hour + time.Duration(t.Minute())*time.Minute
}

func (s site) timeField(f *policy.Field, comparedWith policy.Operand) reader {
	var spell func(*minute) string
	next := func(*minute) time.Duration { return day }
	switch f.Name {
	case "clock":
		spell, next = func(m *minute) string { return m.clock }, nextClockChange(comparedWith)
	case "weekday":
		spell = func(m *minute) string { return m.weekday }
	case "date":
		spell = func(m *minute) string { return m.date }
	default:
		s.errorf(f.Pos, "unknown field %s", f)
	}
	calendar, inSituation := &s.set.calendar, s.situation != nil
	return func(e *env, out *value) *value {
		if e.clock().IsZero() {
			return missing(noContext)
		}
		m := calendar.at(e.clock())
		if inSituation {
			e.changesAt(time.Unix(m.start, 0).Add(next(m) - m.sinceMidnight))
			e.changesAt(m.zoneEnd)
		}
		return out.setText(spell(m))
	}
}

// nextClockChange returns a function for the next time of day at which a
// comparison of time.clock may change. Against a constant, that is when the
// clock reaches it, leaves it, or starts again at midnight.
func nextClockChange(comparedWith policy.Operand) func(*minute) time.Duration {
	everyMinute := func(m *minute) time.Duration { return m.sinceMidnight + time.Minute }
	literal, ok := comparedWith.(*policy.Literal)
	if !ok {
		return everyMinute
	}
	parsed, err := time.Parse("15:04", literal.Value.Text)
	if err != nil || parsed.Format("15:04") != literal.Value.Text {
		return everyMinute
	}
	mark := timeOfDay(parsed)
	return func(m *minute) time.Duration {
		switch {
		case m.sinceMidnight < mark:
			return mark
		case m.sinceMidnight == mark:
			return mark + time.Minute
		default:
			return day
		}
	}
}
