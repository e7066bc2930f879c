package audience

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// Readings are the broker's latest values. *sensorstate.Store has them.
type Readings interface {
	eval.Context
	Latest(topic string) (sensorstate.Value, bool)
	Topics(owner string) []string
}

// View is one owner's look at her data, at one moment. It is for one goroutine.
type View struct {
	*Directory
	Owner     string
	Now       time.Time
	Readings  Readings
	State     *constraint.State
	Accounts  []string // the names in the password file
	Anonymous bool     // clients may connect without a name

	everyone []string // sorted, once it is needed
}

// Owns reports whether a topic is the owner's.
func (v *View) Owns(topic string) bool { return v.Owner != "" && v.Set.Topic(topic).Owner() == v.Owner }

// When says whether a Sight applies at this moment.
type When uint8

// The values of When, from the most pressing.
const (
	Now     When = iota
	Perhaps      // it rests on someone else's readings, or on the connection
	AtTimes      // not now, but when the policy's condition holds
)

// Sight is one way in which a requester gets at a topic.
type Sight struct {
	Requester string
	When      When
	Policy    *policy.Policy // nil for one of the entity's things

	request  eval.Request
	decision eval.Decision
}

// Sights lists who gets at one of the owner's topics. Those who are treated like
// anyone else are not named: the requester [Anyone] stands for them.
func (v *View) Sights(topic string, access policy.Access) []Sight {
	if !v.Owns(topic) {
		return nil
	}
	q := v.question(topic, access)
	all := q.sightsOf(Anyone)
	common := slices.Clone(all)
	if v.Anonymous {
		all = append(all, q.sightsOf(Anonymous)...)
	}
	for _, name := range q.names() {
		if own := q.sightsOf(name); !slices.EqualFunc(own, common, Sight.isLike) {
			all = append(all, own...)
		}
	}
	soonest := map[string]When{}
	for _, s := range slices.Backward(all) {
		soonest[s.Requester] = s.When
	}
	slices.SortStableFunc(all, func(a, b Sight) int { return cmp.Compare(soonest[a.Requester], soonest[b.Requester]) })
	return all
}

func (s Sight) isLike(other Sight) bool {
	if s.Policy == nil || other.Policy == nil {
		return s.Policy == other.Policy
	}
	return s.When == other.When && s.Policy == other.Policy
}

func (v *View) message(set *eval.Set, topic string) *eval.Message {
	m := new(eval.Message)
	if latest, ok := v.Readings.Latest(topic); ok {
		m.Reset(set.Topic(topic), latest.Payload, latest.QoS, latest.Retain, latest.Time)
	} else {
		m.Reset(set.Topic(topic), nil, 0, false, v.Now)
	}
	return m
}

// Outcome returns what the requester gets, or would get, of the latest value.
func (v *View) Outcome(s Sight) eval.Outcome {
	set := s.request.Message.Topic.Set()
	outcome := set.Apply(&s.request, s.decision)
	if outcome.Pseudonymized {
		// With the real key, an owner could look up anybody's pseudonym by
		// publishing their name. Without a state, a stand-in key is used.
		s.request.State = nil
		return set.Apply(&s.request, s.decision)
	}
	return outcome
}

// A question is one topic and kind of access, to be put for each requester.
type question struct {
	*View
	access       policy.Access
	actual, best *eval.Message // under the rules, and under their hopeful form
	policies     []*eval.Policy
}

func (v *View) question(topic string, access policy.Access) question {
	actual := v.message(v.Set, topic)
	return question{v, access, actual, v.message(v.atBest, topic), actual.Topic.Policies()}
}

func (q question) names() []string {
	if q.everyone == nil {
		q.everyone = slices.AppendSeq(slices.Clone(q.Accounts), maps.Keys(q.listed))
		slices.Sort(q.everyone)
		q.everyone = slices.Compact(q.everyone)
	}
	names := slices.Clone(q.everyone)
	for _, p := range q.policies {
		for _, name := range namedIn(p.Definition()) {
			if at, found := slices.BinarySearch(names, name); !found {
				names = slices.Insert(names, at, name)
			}
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == q.Owner })
}

func (q question) sightsOf(name string) []Sight {
	var sights []Sight
	add := func(when When, r eval.Request, d eval.Decision) {
		s := Sight{Requester: name, When: when, Policy: q.written(d.Policy), request: r, decision: d}
		at := slices.IndexFunc(sights, func(other Sight) bool { return other.Policy == s.Policy })
		if at < 0 {
			sights = append(sights, s)
		} else if when < sights[at].When {
			sights[at] = s
		}
	}
	requester := q.resolved[name]
	if requester == nil {
		requester = q.atBest.Requester(eval.Client{Name: name})
	}
	for _, purpose := range q.purposes(requester, q.policies) {
		hoped := eval.Request{
			Requester: requester, Message: q.best, Access: q.access, Purpose: purpose,
			Now: q.Now, Context: q.Readings, State: q.State, Preview: true,
		}
		possible := q.atBest.Decide(&hoped)
		if possible.Verdict == eval.Denied {
			continue
		}
		request := hoped
		request.Message = q.actual
		trace := q.Set.Explain(&request)
		if firstDoubt(trace, isOutOfSight) >= 0 {
			add(Perhaps, hoped, possible)
			continue
		}
		if trace.Verdict != eval.Denied {
			add(Now, request, trace.Decision)
		}
		add(AtTimes, hoped, possible)
	}
	slices.SortStableFunc(sights, func(a, b Sight) int { return cmp.Compare(a.When, b.When) })
	return sights
}

// written returns a policy as its file has it, also for one in its hopeful form.
func (q question) written(p *eval.Policy) *policy.Policy {
	for _, original := range q.policies {
		if original.Name() == p.Name() && original.FileOwner() == p.FileOwner() {
			return original.Definition()
		}
	}
	return nil
}
