package evaluator

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// sensor is a compiled reference to the readings on a topic.
type sensor struct {
	set    *Set
	topic  template
	author string
}

// sensor compiles a reference. Without readsValue, it asks only when readings came.
func (s site) sensor(source *policy.Sensor, feeds *Window, readsValue bool) sensor {
	s.noteSensor(source.Topic, feeds)
	if readsValue || len(source.Path) > 0 {
		ensure(s.scope(s.author).decoded.slot(source.Topic))
	}
	return sensor{s.set, s.template(source.Topic.Levels...), s.author}
}

// noteRequiredSensors notes what a condition reads, also through situations.
func (c *compiler) noteRequiredSensors(when policy.Condition) {
	for o := range policy.Operands(when) {
		if sensor, ok := o.(*policy.Sensor); ok {
			ensure(c.set.requiredSensors.slot(sensor.Topic))
		}
	}
	for term := range policy.Conditions(when) {
		if ref, ok := term.(*policy.SituationRef); ok {
			for _, pattern := range c.situationFor(ref.Situation).sensors {
				ensure(c.set.requiredSensors.slot(pattern))
			}
		}
	}
}

func (s *Set) isRequiredSensor(topic string) bool { return s.requiredSensors.best(topic) != nil }

// IsSensor reports whether some condition reads a value from a topic.
func IsSensor(t *Topic) bool { return t.decoded }

// SensorFault returns why m does not decode, if conditions read a value from its
// topic as a sensor. They are all unknown until a message comes that does.
func SensorFault(m *Message) error {
	if !m.Topic.decoded || len(m.Payload) == 0 {
		return nil
	}
	return m.Doc().Err()
}

// find returns the sensor's topic and its max_age, or says why it cannot be read.
func (s sensor) find(e *env) (topic []byte, maxAge time.Duration, why whyMissing, ok bool) {
	if !e.knowsContext() {
		return nil, 0, noContext, false
	}
	if topic, ok = s.topic.expand(e); !ok {
		return nil, 0, noVariable, false
	}
	place := s.set.locate(view(topic), &e.spare)
	if s.author != "" && place.owner != s.author {
		return nil, 0, notOwned, false
	}
	if e.foreign != nil && place.owner != e.topic.owner {
		*e.foreign = true
	}
	return topic, place.maxAge(place.own == nil || s.author != "" || !s.set.isRequiredSensor(place.name)), 0, true
}

// latest returns the sensor's reading if it has a fresh one.
func (s sensor) latest(e *env) (reading Reading, why whyMissing, ok bool) {
	topic, maxAge, why, ok := s.find(e)
	if !ok {
		return Reading{}, why, false
	}
	if reading, ok = e.context.Sensor(topic); !ok {
		return Reading{}, noReading, false
	}
	if maxAge > 0 {
		staleAt := reading.Time.Add(maxAge + time.Nanosecond)
		if !e.now.Before(staleAt) {
			return Reading{}, stale, false
		}
		e.changesAt(staleAt)
	}
	return reading, 0, true
}

func (s site) sensorValue(source *policy.Sensor) reader {
	sensor, path := s.sensor(source, nil, true), pathOf(source.Path)
	return func(e *env, out *value) *value {
		reading, why, ok := sensor.latest(e)
		if !ok {
			return missing(why)
		}
		return out.setFrom(reading.Doc, path)
	}
}

// age needs the payload to decode only if it asks for a part of it, so that it
// also tells when a camera last sent a picture.
func (s site) age(source *policy.Sensor, comparedWith policy.Operand) reader {
	sensor, path := s.sensor(source, nil, false), pathOf(source.Path)
	mark, hasMark := secondsOf(comparedWith)
	return func(e *env, out *value) *value {
		reading, why, ok := sensor.latest(e)
		if !ok {
			return missing(why)
		}
		if len(path) > 0 {
			if v := out.setFrom(reading.Doc, path); v.kind == payload.Missing {
				return v
			}
		}
		if hasMark { // the result changes on reaching the mark, or just after
			e.changesAt(reading.Time.Add(mark))
			e.changesAt(reading.Time.Add(mark + time.Millisecond))
		} else {
			e.changesAt(e.now.Add(time.Second))
		}
		return out.setNumber(max(e.now.Sub(reading.Time), 0).Seconds())
	}
}

func secondsOf(o policy.Operand) (time.Duration, bool) {
	const century = 100 * 365 * day
	literal, ok := o.(*policy.Literal)
	if !ok || literal.Value.Kind != policy.Number || math.Abs(literal.Value.Number) > century.Seconds() {
		return 0, false
	}
	return time.Duration(literal.Value.Number * float64(time.Second)), true
}

func (s site) windowStatistic(source *policy.Window) reader {
	filter := source.Sensor.Topic.Filter()
	part := policy.Field{Root: policy.RootPayload, Path: source.Sensor.Path}
	id := digest(fmt.Sprintf("%q %s %d", filter, &part, source.Length))
	w := s.windows[id]
	if w == nil {
		w = &Window{ID: id, Path: pathOf(source.Sensor.Path), Length: source.Length}
		s.windows[id] = w
	}
	sensor := s.sensor(source.Sensor, w, source.Function != policy.Count)
	return func(e *env, out *value) *value {
		topic, _, why, ok := sensor.find(e)
		if !ok {
			return missing(why)
		}
		stats, ok := e.context.Window(w, topic, e.now)
		if !ok {
			return missing(noContext)
		}
		e.changesAt(stats.Until)
		return stats.of(source.Function, out)
	}
}

func (s Stats) of(function policy.Function, out *value) *value {
	switch {
	case function == policy.Count:
		return out.setNumber(float64(s.Count))
	case s.Numbers == 0:
		return missing(emptyWindow)
	case function == policy.Min:
		return out.setNumber(s.Min)
	case function == policy.Max:
		return out.setNumber(s.Max)
	case math.IsInf(s.Sum, 0) || math.IsNaN(s.Sum):
		return missing(badArgument)
	default:
		return out.setNumber(s.Sum / float64(s.Numbers))
	}
}

// digest names a definition. The results are stored in the data folder, so what
// goes into one must not change between releases.
func digest(definition string) string {
	sum := sha256.Sum256([]byte(definition))
	return hex.EncodeToString(sum[:12])
}
