package audience

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// A question is one topic and kind of access, to be put for each requester.
type question struct {
	*View
	accesses []policy.Access
	latest   *eval.Message
	kinds    []*eval.Message // latest as each kind of data in it, or else as a whole
	policies []*eval.Policy
}

func (v *View) question(topic string, access policy.Access) question {
	latest := v.message(topic)
	q := question{View: v, accesses: []policy.Access{access}, latest: latest, kinds: ByKind(latest)}
	q.policies = slices.DeleteFunc(latest.Topic.Policies(), func(p *eval.Policy) bool { return v.HasEnded(p.Definition()) })
	if access == policy.Read && slices.ContainsFunc(q.policies, func(p *eval.Policy) bool { return slices.Contains(p.Definition().Access, policy.History) }) {
		q.accesses = append(q.accesses, policy.History) // another way to the same values
	}
	return q
}

func (q question) names() []string {
	if q.everyone == nil {
		q.everyone = slices.AppendSeq(slices.Clone(q.Accounts), maps.Keys(q.listed))
		slices.Sort(q.everyone)
		q.everyone = slices.Compact(q.everyone)
	}
	names := slices.Clone(q.everyone)
	for _, p := range q.policies {
		for _, name := range append(namedIn(p.Definition()), namedByTopic(p.Definition(), q.latest.Topic.Name())...) {
			if at, found := slices.BinarySearch(names, name); !found {
				names = slices.Insert(names, at, name)
			}
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == q.Owner })
}

func (q question) sightsOf(name string) []Sight {
	requester := q.requester(name)
	var sights []Sight
	for _, message := range q.kinds {
		sights = append(sights, q.sightsOfKind(requester, message)...)
	}
	if len(q.kinds) > 1 {
		sights = q.joinKinds(sights)
	}
	slices.SortStableFunc(sights, func(a, b Sight) int { return cmp.Compare(a.When, b.When) })
	return sights
}

// sightsOfKind has one sight for each policy, under the purpose that makes it apply soonest.
func (q question) sightsOfKind(requester *eval.Requester, message *eval.Message) (sights []Sight) {
	var all []Sight
	for _, access := range q.accesses {
		if slices.ContainsFunc(all, func(s Sight) bool { return s.Policy == nil }) {
			break // her own thing is listed once, as that
		}
		for _, purpose := range q.Purposes(requester, q.policies) {
			all = append(all, q.sightsFor(eval.Request{
				Requester: requester, Message: message, Access: access, Purpose: purpose,
				Now: q.Now, Context: q.Readings, State: q.State, Preview: true,
			})...)
		}
	}
	for _, s := range all {
		if at := slices.IndexFunc(sights, func(other Sight) bool { return other.Policy == s.Policy }); at < 0 {
			sights = append(sights, s)
		} else if s.When < sights[at].When {
			sights[at] = s
		}
	}
	return sights
}

// sightsFor has a sight for every grant that can come to decide, not only the first:
// one that holds at times leaves the other times to those after it.
func (q question) sightsFor(request eval.Request) (sights []Sight) {
	possible := q.possible(&request)
	if len(possible) == 0 {
		return nil
	}
	trace := q.Set.Explain(&request)
	doubt := firstDoubt(trace, possible)
	for _, d := range possible {
		s := Sight{Requester: request.Requester.Name, When: AtTimes, Policy: d.Policy.Definition(), Purpose: trace.Purpose, request: request, decision: d}
		if doubt >= 0 && slices.ContainsFunc(trace.Steps[doubt:], func(step eval.Step) bool { return step.Policy == d.Policy }) {
			s.When = Perhaps
		} else if doubt < 0 && trace.Verdict != eval.Denied && trace.Policy == d.Policy {
			s.When = Now
		}
		sights = append(sights, s)
	}
	return sights
}

// possible returns the grants that could decide a request, now or later, on any connection.
func (v *View) possible(r *eval.Request) (grants []eval.Decision) {
	open := evaluator.Changing | evaluator.Future | evaluator.Unnamed
	if r.Requester.Token != nil {
		open |= evaluator.Claims
	}
	if r.Requester.Name == Unseen {
		open |= evaluator.Name
	}
	for _, way := range evaluator.Possible(v.Set, r, open) {
		if way.Verdict != eval.Denied {
			grants = append(grants, way.Decision)
		}
	}
	return grants
}
