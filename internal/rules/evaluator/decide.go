package evaluator

import (
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/policy"
)

// Request asks whether a requester may read or write a message.
type Request struct {
	Requester *Requester
	Message   *Message
	Access    policy.Access
	Purpose   string    // as stated; "" is the requester's default, if it has one
	Now       time.Time // if zero, the time and all context are unknown
	Context   Context   // if nil, all context is unknown

	// State and Preview are for the constraints; see [constraint.Input].
	State   *constraint.State
	Preview bool
}

// Decide returns the verdict of the first policy that holds, or a denial. It
// allocates nothing and changes nothing that another decision could see.
func (s *Set) Decide(r *Request) Decision {
	topic, requester := s.resolve(r)
	purpose, mayState := requester.Purpose(r.Purpose)
	switch {
	case !mayState:
		return Decision{Reason: PurposeRefused}
	case r.Access == policy.Write && topic.system:
		return Decision{Reason: SystemTopic}
	case topic.base == nil:
		return Decision{Reason: NoEntity}
	case requester.Device != nil && !requester.Device.reaches(topic):
		return Decision{Reason: OutsideDevice}
	case requester.Device != nil:
		return decideOwnThing(r.environment(topic, requester, purpose))
	case requester.is(topic.owner):
		return Decision{Verdict: Granted, Reason: Owner}
	case slices.ContainsFunc(topic.things, requester.is):
		return Decision{Verdict: Granted, Reason: Thing}
	}

	e := r.environment(topic, requester, purpose)
	if topic.own != nil && slices.ContainsFunc(topic.ownThings, requester.is) {
		return decideOwnThing(e)
	}
	return firstToHold(topic.groups, e)
}

// decideOwnThing decides for a device, or a thing that only an owner's file names. It has
// what the owner could grant it by a policy, so the operator can overrule her.
func decideOwnThing(e *env) Decision {
	d := firstToHold(e.topic.groups[:e.topic.operators], e)
	if d.Policy != nil && d.Policy.outranksOwners() {
		return d
	}
	return Decision{Verdict: Granted, Reason: Thing}
}

// resolve returns the request's topic and requester as s knows them. Those of
// an earlier set are looked up again, so that its rules cannot outlive it.
func (s *Set) resolve(r *Request) (*Topic, *Requester) {
	topic, requester := r.Message.Topic, r.Requester
	if topic.set != s {
		topic = s.Topic(topic.name)
	}
	if requester.set != s {
		requester = s.Requester(requester.Client)
	}
	return topic, requester
}
