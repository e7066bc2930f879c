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
	states           map[eval.Instance]eval.Truth
}

// New returns the facts as of now. What they leave out is unknown.
func New(facts Facts, set *eval.Set, now time.Time) *Scenario {
	s := &Scenario{
		sensors: map[string]eval.Reading{}, sources: map[string]eval.Reading{},
		situations: facts.Situations, states: map[eval.Instance]eval.Truth{},
	}
	for name, text := range facts.Sensors {
		topic := set.Topic(name)
		s.sensors[name] = reading(Payload(topic, text), topic.Layout(), now)
	}
	for name, text := range facts.Sources {
		s.sources[name] = reading(text, payload.Auto, now)
	}
	return s
}

func reading(raw []byte, format payload.Layout, at time.Time) eval.Reading {
	doc := new(payload.Doc)
	doc.ResetAs(raw, format)
	_ = doc.Err() // conditions find out for themselves whether it decoded
	return eval.Reading{Doc: doc, Time: at}
}

// Sensor implements [eval.Context].
func (s *Scenario) Sensor(topic []byte) (eval.Reading, bool) {
	r, given := s.sensors[string(topic)]
	return r, given
}

// Source implements [eval.Context].
func (s *Scenario) Source(name string, _ time.Time) (eval.Reading, bool) {
	r, given := s.sources[name]
	return r, given
}

// Window implements [eval.Context].
func (s *Scenario) Window(w *eval.Window, topic []byte, _ time.Time) (eval.Stats, bool) {
	r, given := s.sensors[string(topic)]
	if !given {
		return eval.Stats{}, false
	}
	v := r.Doc.Get(w.Path)
	if f, ok := v.Float(); ok {
		return eval.Stats{Count: 1, Numbers: 1, Sum: f, Min: f, Max: f}, true
	}
	if len(w.Path) > 0 && v.Kind() == payload.Missing {
		return eval.Stats{}, true
	}
	return eval.Stats{Count: 1}, true
}

// Situation implements [eval.Context].
func (s *Scenario) Situation(situation *eval.Situation, key []byte, now time.Time) eval.Truth {
	if holds, given := s.situations[situation.Name]; given && situation.FileOwner == "" {
		if holds {
			return eval.True
		}
		return eval.False
	}
	instance := eval.Instance{Situation: situation, Key: string(key)}
	truth, known := s.states[instance]
	if !known {
		truth, _ = situation.Evaluate(instance.Key, s, now)
		s.states[instance] = truth
	}
	return truth
}
