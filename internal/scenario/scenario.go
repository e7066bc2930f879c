// Package scenario makes up the circumstances of a request, for policy tests
// and for explain.
//
// A given reading is fresh, and counts as having been the same for long enough:
// it is the only one in each window, and a situation that it makes true does
// not wait for its "for".
package scenario

import (
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/payload"
)

// Facts are what a scenario takes as given.
type Facts struct {
	Sensors    map[string][]byte // payloads by topic
	Sources    map[string][]byte // payloads by the name in context.NAME
	Situations map[string]bool   // the operator's, by name; they hold for every key
}

// Scenario is an [eval.Context] for one moment and one goroutine.
type Scenario struct {
	sensors, sources map[string]eval.Reading
	situations       map[string]bool
	live             eval.Context

	states map[eval.Instance]state
	uses   int // counts the reads that facts have answered
}

type state struct {
	truth   eval.Truth
	onFacts bool
}

// New returns the facts as of now. What they leave out comes from live, or is
// unknown if that is nil.
func New(facts Facts, set *eval.Set, now time.Time, live eval.Context) *Scenario {
	s := &Scenario{
		sensors: map[string]eval.Reading{}, sources: map[string]eval.Reading{},
		situations: facts.Situations, live: live, states: map[eval.Instance]state{},
	}
	for name, text := range facts.Sensors {
		topic := set.Topic(name)
		s.sensors[name] = reading(Payload(topic, text), topic.Format(), now)
	}
	for name, text := range facts.Sources {
		s.sources[name] = reading(text, payload.Auto, now)
	}
	return s
}

func reading(raw []byte, format payload.Format, at time.Time) eval.Reading {
	doc := new(payload.Doc)
	doc.Reset(raw, format)
	_ = doc.Err() // conditions find out for themselves whether it decoded
	return eval.Reading{Doc: doc, Time: at}
}

// Sensor implements [eval.Context].
func (s *Scenario) Sensor(topic []byte) (eval.Reading, bool) {
	if r, given := s.sensors[string(topic)]; given {
		s.uses++
		return r, true
	}
	if s.live == nil {
		return eval.Reading{}, false
	}
	return s.live.Sensor(topic)
}

// Source implements [eval.Context].
func (s *Scenario) Source(name string, now time.Time) (eval.Reading, bool) {
	if r, given := s.sources[name]; given {
		s.uses++
		return r, true
	}
	if s.live == nil {
		return eval.Reading{}, false
	}
	return s.live.Source(name, now)
}

// Window implements [eval.Context].
func (s *Scenario) Window(w *eval.Window, topic []byte, now time.Time) (eval.Stats, bool) {
	r, given := s.sensors[string(topic)]
	if !given {
		if s.live == nil {
			return eval.Stats{}, false
		}
		return s.live.Window(w, topic, now)
	}
	s.uses++
	v := r.Doc.Get(w.Path)
	if f, ok := v.Float(); ok {
		return eval.Stats{Count: 1, Numbers: 1, Sum: f, Min: f, Max: f}, true
	}
	if len(w.Path) > 0 && v.Kind() == payload.Missing {
		return eval.Stats{}, true
	}
	return eval.Stats{Count: 1}, true
}

// Situation implements [eval.Context]. A situation that rests on none of the
// facts keeps its live state, which knows about "for" and "hold".
func (s *Scenario) Situation(situation *eval.Situation, key []byte, now time.Time) eval.Truth {
	instance := eval.Instance{Situation: situation, Key: string(key)}
	known, ok := s.states[instance]
	if !ok {
		known = s.workOut(instance, now)
		s.states[instance] = known
	}
	if known.onFacts {
		s.uses++
	}
	return known.truth
}

func (s *Scenario) workOut(i eval.Instance, now time.Time) state {
	if holds, given := s.situations[i.Situation.Name]; given && i.Situation.FileOwner == "" {
		if holds {
			return state{eval.True, true}
		}
		return state{eval.False, true}
	}
	before := s.uses
	truth, _ := i.Situation.Evaluate(i.Key, s, now)
	if s.uses == before && s.live != nil {
		return state{s.live.Situation(i.Situation, []byte(i.Key), now), false}
	}
	return state{truth, true}
}
