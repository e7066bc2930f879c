package evaluator

import (
	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

// Facts is a set of things that conditions read. A question of the form "could
// this hold?" names those that are open, and so may turn out either way.
type Facts uint16

// The facts.
const (
	Clock      Facts = 1 << iota // time.clock, time.weekday and time.date
	Readings                     // sensors, situations, context sources and readable()
	Content                      // the payload, and the message's qos, retain, size and age
	Connection                   // ip, tls and client_id, also as {client_id} in a policy's topics
	Purpose                      // any that the requester may state
	Future                       // any time from now on, so that periods begin and end
	Claims                       // the attributes that the requester's [Token] lists as Open
	Unnamed                      // the topic's levels that are [AnyLevel]
	Name                         // requester.name: any but the owner's and those that a condition spells out

	// These are open only where there is no topic to ask about; see [Analyzer].
	topicFacts  // message.topic and topic.NAME
	entityFacts // the entity's name and attributes
	ownerFacts  // entity.owner and entity.data

	// Changing is all that can differ from one message of a requester to the next
	// while the same policies are in force.
	Changing = Clock | Readings | Content | Connection | Purpose
)

// AnyLevel fills a level of a made-up topic, which stands for all that have something there.
const AnyLevel = "…"

// FactsOf returns what a condition reads, of the facts in [Changing]. c may be nil.
func FactsOf(c policy.Condition) (facts Facts) {
	for term := range policy.Conditions(c) {
		if _, ok := term.(*policy.SituationRef); ok {
			facts |= Readings
		}
	}
	for o := range policy.Operands(c) {
		facts |= factsOfOperand(o)
	}
	return facts & Changing
}

func factsOfOperand(o policy.Operand) (facts Facts) {
	switch o := o.(type) {
	case *policy.Sensor, *policy.Window:
		return Readings
	case *policy.Field:
		return factsOfField(o)
	case *policy.Call:
		if o.Function == language.Readable {
			facts = Readings // open within another readable, so that the two cannot ask each other for ever
		}
		for _, arg := range o.Args {
			facts |= factsOfOperand(arg)
		}
	}
	return facts
}

func factsOfField(f *policy.Field) Facts {
	switch f.Root {
	case policy.RootTime:
		return Clock
	case policy.RootContext:
		return Readings
	case policy.RootPurpose:
		return Purpose
	case policy.RootTopic:
		return topicFacts
	case policy.RootRequester:
		if f.Name == "ip" || f.Name == "tls" || f.Name == "client_id" {
			return Connection
		}
		if f.IsAttribute() {
			return Claims
		}
		if f.Name == "name" {
			return Name
		}
		return 0
	case policy.RootEntity:
		if f.Name == "owner" || f.Name == "data" {
			return ownerFacts
		}
		return entityFacts
	default:
		if f.Root == policy.RootMessage && f.Name == "topic" {
			return topicFacts
		}
		return Content
	}
}
