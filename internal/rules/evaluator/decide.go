package evaluator

import (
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
	switch d, e := s.begin(r); {
	case e == nil:
		return d
	case e.alsoThen || e.topic.kinds != nil || e.isOwnThing():
		return decideByPolicies(e)
	default: // what decideByPolicies would come to, a call sooner
		return firstBefore(Decision{}, e.topic.groups, e)
	}
}

// DecideLatest is Decide for a latest value that was not retained. It is also
// refused if a deny that outranks the grant held when it was published. For
// history, Decide does so by itself.
func DecideLatest(s *Set, r *Request) Decision {
	d, e := s.begin(r)
	if e == nil {
		return d
	}
	e.alsoThen = true
	return decideByPolicies(e)
}

// begin returns the decision if no policy has a say in it, and else what their conditions need.
func (s *Set) begin(r *Request) (Decision, *env) {
	topic, requester := s.resolve(r)
	purpose, mayState := requester.Purpose(r.Purpose)
	switch {
	case !mayState:
		return Decision{Reason: PurposeRefused}, nil
	case r.Access == policy.Write && topic.system:
		return Decision{Reason: SystemTopic}, nil
	case topic.base == nil:
		return Decision{Reason: NoEntity}, nil
	case requester.Device != nil:
		if !requester.Device.reaches(topic) {
			return Decision{Reason: OutsideDevice}, nil
		}
	case requester.is(topic.owner):
		return Decision{Verdict: Granted, Reason: Owner}, nil
	case requester.isAmong(topic.things) && r.Access != policy.History:
		return Decision{Verdict: Granted, Reason: Thing}, nil
	}
	return Decision{}, r.environment(topic, requester, purpose)
}

func decideByPolicies(e *env) Decision {
	if e.topic.kinds != nil {
		return decideKinds(e)
	}
	if e.isOwnThing() {
		return decideOwnThing(e)
	}
	d := firstBefore(Decision{}, e.topic.groups, e)
	if e.alsoThen && d.Verdict != Denied {
		return deniedThen(e.topic.groups, d, e)
	}
	return d
}

// isOwnThing reports whether the requester is a device, or a thing that only an owner's file names.
// For history a thing is like anyone else, so that a stolen one does not give the past away.
func (e *env) isOwnThing() bool {
	return (e.requester.Device != nil || e.topic.own != nil && e.isNamedByOwner()) && e.access != policy.History
}

func (e *env) isNamedByOwner() bool { return e.requester.isAmong(e.topic.ownThings) }

// decideOwnThing gives the thing what the owner could grant it by a policy, so
// the operator can overrule her.
func decideOwnThing(e *env) Decision {
	operators := e.topic.groups[:e.topic.operators]
	d := firstBefore(Decision{}, operators, e)
	if !d.Policy.outranksOwners() {
		d = Decision{Verdict: Granted, Reason: Thing}
	}
	if e.alsoThen && d.Verdict != Denied {
		if then := deniedThen(operators, d, e); then.Policy.outranksOwners() {
			return then
		}
	}
	return d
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
