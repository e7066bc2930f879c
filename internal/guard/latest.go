package guard

import (
	"bytes"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/policy"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// Retained gives the guard a look at all retained messages, withheld or not.
type Retained interface {
	Get(topic string) (stored.Message, bool)
	Each(visit func(stored.Message))
}

// UseRetained makes retained messages count as latest values. Call it before any is read.
func (g *Guard) UseRetained(r Retained) { g.retained = r }

// RetainedValues are the retained messages that no later write has followed. They
// are their topics' latest values, so the context store needs a copy of only a few.
type RetainedValues interface {
	Value(topic string) (stored.Message, bool)
	// EachValue visits those that are wanted. A message stays as it is while visit runs.
	EachValue(wanted func(topic string, at time.Time) bool, visit func(stored.Message))
}

// UseRetainedValues follows UseRetained, for a caller of [Decider.UpdateContextAt].
func (g *Guard) UseRetainedValues(r RetainedValues) {
	g.retainedValues = r
	g.values.UseRetained(func(wanted func(string, time.Time) bool, take func(stored.Message, bool)) {
		lostWriter := g.lostWriter()
		r.EachValue(wanted, func(m stored.Message) {
			if !g.isErased(g.ownerOf(m), m.Message) {
				take(m, lostWriter(m))
			}
		})
	})
}

// value returns the last write to a topic, wherever that is kept, withheld or not.
func (g *Guard) value(topic string) (stored.Message, bool) {
	latest, ok := g.values.Latest(topic)
	if g.retainedValues == nil {
		return latest, ok
	}
	retained, found := g.retainedValues.Value(topic)
	if found && (!ok || retained.Time.After(latest.Time)) && g.ownerOf(retained) == g.set.Load().Topic(topic).Owner() {
		return retained, true
	}
	return latest, ok
}

// Latest returns a topic's latest value, unless it is withheld from everyone. It
// decides for no reader: Fetch does.
//
// The context store lacks most retained messages, so both are asked.
func (g *Guard) Latest(topic string) (stored.Message, bool) {
	latest, ok := g.values.Latest(topic)
	if g.retained != nil {
		if retained, found := g.retained.Get(topic); found && (!ok || !latest.Time.After(retained.Time)) {
			latest, ok = retained, true
		}
	}
	var d Decider
	if !ok || d.OpenStored(g, &Topic{Name: topic}, latest, time.Now()) != nil {
		return stored.Message{}, false
	}
	return latest, true
}

// Backdate gives a retained message that is not news a time at which it does not
// displace the topic's latest value. No write to the topic may run meanwhile.
func (g *Guard) Backdate(m *mqtt.Message) {
	if latest, ok := g.value(m.Topic); ok {
		if !g.isErased(g.ownerOf(latest), latest.Message) {
			g.values.Adopt(latest, g.lostWriter()(latest)) // it may be the message that m replaces
		}
		if m.Time = latest.Time; !bytes.Equal(latest.Payload, m.Payload) {
			m.Time = m.Time.Add(-time.Nanosecond)
		}
	}
}

// Fetch decides, constrains and records a latest value for a reader who has no subscription.
// One that was not retained is also refused if it was published during a stop.
func (g *Guard) Fetch(req *Request, latest stored.Message) eval.Outcome {
	var d Decider
	outcome := d.fetch(g, req, latest, false)
	d.record(req, outcome.Decision, outcome.Err)
	return outcome
}

// Peek is Fetch without its effects: nothing is recorded, and throttles neither count
// nor apply. It tells how a reader would get the value. Its payload is not for that reader.
func (g *Guard) Peek(req *Request, latest stored.Message) eval.Outcome {
	return new(Decider).fetch(g, req, latest, true)
}

func (d *Decider) fetch(g *Guard, req *Request, latest stored.Message, preview bool) eval.Outcome {
	err := d.OpenStored(g, &Topic{Name: latest.Topic}, latest, time.Now())
	d.input.Access, d.input.Preview = policy.Read, preview
	d.alsoThen = !latest.Retain // its writer did not ask to keep it for later readers
	if err != nil {
		return eval.Outcome{Decision: eval.Decision{Reason: eval.Withheld}, Err: err}
	}
	return *d.apply(req, d.Decide(req))
}

// Readings is the context store as people may look at it: its latest values are
// those of [Guard.Latest].
type Readings struct {
	*sensorstate.Store
	guard *Guard
}

// Readings returns the context for the console.
func (g *Guard) Readings() Readings { return Readings{g.context, g} }

// Latest returns a topic's latest value, which must not be changed.
func (r Readings) Latest(topic string) (sensorstate.Value, bool) {
	m, ok := r.guard.Latest(topic)
	if !ok {
		return sensorstate.Value{}, false
	}
	return sensorstate.Value{Payload: m.Payload, Time: m.Time, QoS: m.QoS, Retain: m.Retain}, true
}

// Topics returns the sorted names of an owner's topics that have a latest value.
func (r Readings) Topics(owner string) []string {
	if owner == "" {
		return nil
	}
	set := r.guard.set.Load()
	return r.guard.topicsWithValues(
		func(then string) bool { return then == owner || then == "" },
		func(topic string) bool { return evaluator.OwnerOf(set, topic) == owner },
	)
}

// AllTopics returns the sorted names of all topics that have a latest value.
func (r Readings) AllTopics() []string {
	all := func(string) bool { return true }
	return r.guard.topicsWithValues(all, all)
}

// topicsWithValues sifts first by the owner at the time of publication, which is
// quick enough to be done under the stores' locks, and then by name.
func (g *Guard) topicsWithValues(ownerFits, topicFits func(string) bool) []string {
	topics := g.values.Topics(ownerFits)
	if g.retained != nil {
		g.retained.Each(func(m stored.Message) {
			if ownerFits(m.Owner) {
				topics = append(topics, m.Topic)
			}
		})
	}
	topics = slices.DeleteFunc(topics, func(topic string) bool { return !topicFits(topic) })
	slices.Sort(topics)
	return slices.DeleteFunc(slices.Compact(topics), func(topic string) bool {
		_, ok := g.Latest(topic)
		return !ok
	})
}
