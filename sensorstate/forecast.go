package sensorstate

import (
	"time"

	"github.com/mqttguard/mqttguard/eval"
)

// maxSteps limits how many changes of a condition are played through, for one
// instance, to cross a stretch of time without readings.
const maxSteps = 128

// advance plays a phase from one time to a later one with no reading between
// them. If that takes too many steps, the condition is unknown for the rest.
func advance(p phase, s *eval.Situation, key string, c eval.Context, from, to int64) phase {
	if s.For == 0 && s.Hold == 0 {
		return p
	}
	for steps := 0; from < to; steps++ {
		if steps == maxSteps {
			return p.step(s, eval.Unknown, from)
		}
		condition, until := s.Evaluate(key, c, time.Unix(0, from))
		p = p.step(s, condition, from)
		from = max(nanos(until), from+1)
	}
	return p
}

// forecast is a context that works situations out without changing them: for
// another time than the present, or for a draft of a policy.
type forecast struct {
	*Store
	known map[forecastKey]eval.Truth // so that nesting cannot multiply the work
}

type forecastKey struct {
	id, key string
	at      int64
}

func (f *forecast) Situation(s *eval.Situation, key []byte, now time.Time) eval.Truth {
	k := forecastKey{s.ID, string(key), now.UnixNano()}
	state, ok := f.known[k]
	if ok {
		return state
	}
	if f.known == nil {
		f.known = map[forecastKey]eval.Truth{}
	}
	if len(f.known) >= maxSteps*maxSteps {
		return eval.Unknown
	}
	state = f.workOut(s, k)
	f.known[k] = state
	return state
}

func (f *forecast) workOut(s *eval.Situation, k forecastKey) eval.Truth {
	var p phase
	t := f.plan.Load().trackers[k.id]
	if t != nil {
		in := t.find([]byte(k.key))
		if in == nil && (s.For > 0 || s.Hold > 0) {
			return eval.Unknown // there was no room to follow it
		}
		if in != nil {
			var next int64
			if p, next = in.snapshot(); k.at < next {
				return p.at(k.at)
			}
			p = advance(p, s, k.key, f, max(next, time.Now().UnixNano()), k.at)
		}
	}
	condition, _ := s.Evaluate(k.key, f, time.Unix(0, k.at))
	return p.step(s, condition, k.at).at(k.at)
}
