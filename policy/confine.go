package policy

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// An owner sees whether her policy held, so whatever its condition can read,
// she can learn. The rule is therefore proved when the file is loaded, and for
// all values: each variable that says whose topic it is gets fixed to her
// name, and what remains must be hers however the other variables are filled.

// confine holds a condition in an owner's file to her own readings.
func (l *loader) confine(owner string, c Condition) {
	for o := range Operands(c) {
		switch o := o.(type) {
		case *Field:
			if o.Root == RootContext {
				l.errorf(o.Pos, "an owner's file cannot read %s; the operator can offer it as a situation", o)
			}
		case *Sensor:
			l.confineSensor(owner, o)
		}
	}
	for ref := range situationRefs(c) {
		if ref.Situation != nil && ref.Situation.FileOwner == "" { // her own are confined already
			l.confineSituation(owner, ref)
		}
	}
	l.limitCondition(owner, c)
}

func (l *loader) confineSensor(owner string, s *Sensor) {
	if slices.Contains(s.Topic.Variables(), language.RequesterVariable) {
		l.errorf(s.Topic.Pos, "an owner's file reads only the owner's sensors, and {requester} can be anyone")
		return
	}
	topic, ok := language.Bind(s.Topic, l.model.ownership.bindings(owner, s.Topic))
	if !ok || !l.model.ownership.owns(owner, topic) {
		l.errorf(s.Topic.Pos, "an owner's file reads only the owner's sensors, and %q does not always belong to %q", s.Topic, owner)
		return
	}
	s.Topic = topic
}

func (l *loader) confineSituation(owner string, ref *SituationRef) {
	if bound, ok := l.model.ownership.admits(owner, ref.Situation); !ok {
		// The topic goes unnamed: it may itself say something about its owner.
		l.errorf(ref.Pos, "situation %q may rest on someone else's readings, so %q cannot use it", ref.Name, owner)
	} else if len(bound) > 0 {
		ref.Bound = bound
	}
}

// SituationsFor returns the situations that an owner's file can use: her own,
// and then those of the operator's that rest on no one else's readings.
func (m *Model) SituationsFor(owner string) []*Situation {
	return append(writtenBy(owner, m.Situations), slices.DeleteFunc(writtenBy("", m.Situations), func(s *Situation) bool {
		_, ok := m.ownership.admits(owner, s)
		return !ok
	})...)
}

// admits reports whether an owner may use an operator's situation, and with which variables fixed.
func (t *ownership) admits(owner string, s *Situation) (bound map[string]string, ok bool) {
	topics := sensorTopics(s, map[*Situation]bool{})
	bound = t.bindings(owner, topics...)
	for _, pattern := range topics {
		if topic, ok := language.Bind(pattern, bound); !ok || !t.owns(owner, topic) && !t.isCommon(topic) {
			return nil, false
		}
	}
	return bound, true
}

// bindings gives the owner's name to {owner}, and to each variable that says whose a topic is.
func (t *ownership) bindings(owner string, topics ...Pattern) map[string]string {
	bound := map[string]string{}
	for _, topic := range topics {
		if slices.Contains(topic.Variables(), language.OwnerVariable) {
			bound[language.OwnerVariable] = owner
		} else if variable := t.ownerVariableOf(topic); variable != "" {
			bound[variable] = owner
		}
	}
	return bound
}

// sensorTopics returns all that a situation reads, through other situations too.
func sensorTopics(s *Situation, seen map[*Situation]bool) []Pattern {
	if s == nil || seen[s] {
		return nil
	}
	seen[s] = true
	var topics []Pattern
	for o := range Operands(s.When) {
		if sensor, ok := o.(*Sensor); ok {
			topics = append(topics, sensor.Topic)
		}
	}
	for ref := range situationRefs(s.When) {
		topics = append(topics, sensorTopics(ref.Situation, seen)...)
	}
	return topics
}
