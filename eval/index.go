package eval

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// scope holds what the operator's files define, or those of one owner. An
// owner's scope is consulted only for topics that she owns, which is what keeps
// her entities, policies and sensors away from everyone else's.
type scope struct {
	entities trie[route]
	anyTopic rack       // the policies that have no "topics"
	byTopic  trie[rack] // those that have
	sensors  trie[sensorUses]
}

// rack files policies under what they select. A policy stands once for each
// entity or kind of data that it names, however many entities share that kind.
type rack map[selector.Key]*shelf

// shelf holds the policies that have the same topics and selector.
type shelf struct {
	policies  [2]policyList // by policy.Access
	observers []*Policy     // one for each chain of read constraints that has to see every write
}

// file puts a policy on its shelves. Policies must come in the order of their rank.
func (c *compiler) file(p *Policy) {
	scope := c.scope(p.source.FileOwner)
	racks := []*rack{&scope.anyTopic}
	if len(p.source.Topics) > 0 {
		racks = racks[:0]
		for _, pattern := range p.source.Topics {
			racks = append(racks, ensure(scope.byTopic.slot(pattern)))
		}
	}
	for _, r := range racks {
		if *r == nil {
			*r = rack{}
		}
		for _, key := range selector.Of(p.source) {
			if (*r)[key] == nil {
				(*r)[key] = new(shelf)
				c.shelves = append(c.shelves, (*r)[key])
			}
			(*r)[key].add(p)
		}
	}
}

func (s *shelf) add(p *Policy) {
	for _, access := range p.source.Access {
		s.policies[access].all = append(s.policies[access].all, p)
	}
	if p.chain != nil && p.chain.Observes() && slices.Contains(p.source.Access, policy.Read) &&
		!slices.ContainsFunc(s.observers, func(q *Policy) bool { return q.chain == p.chain }) {
		s.observers = append(s.observers, p)
	}
}

// appendShelves appends the shelves for a topic of an entity. own may be nil.
func (s *scope) appendShelves(shelves []*shelf, name string, operators, own *entity) []*shelf {
	take := func(r *rack) bool {
		shelves = r.appendSelecting(shelves, operators)
		if own != nil {
			shelves = r.appendSelecting(shelves, own)
		}
		return true
	}
	take(&s.anyTopic)
	s.byTopic.match(name, take)
	return shelves
}

func (r rack) appendSelecting(shelves []*shelf, e *entity) []*shelf {
	if len(r) == 0 {
		return shelves
	}
	for _, key := range [...]selector.Key{{Entity: e.Entity}, {Data: e.Data}, {}} {
		if s := r[key]; s != nil && !slices.Contains(shelves, s) {
			shelves = append(shelves, s)
		}
	}
	return shelves
}

// firstToHold returns the decision of the policy with the lowest rank that
// makes one. Conditions have no effects, so the shelves need not be merged:
// each is searched only for a policy that comes before the best so far.
func firstToHold(shelves []*shelf, e *env) Decision {
	var first Decision
	for _, s := range shelves {
		list := &s.policies[e.access]
		if list.sieves == nil {
			first = earlier(first, list.all, e)
			continue
		}
		first = earlier(first, list.unsieved, e)
		for _, sieve := range list.sieves {
			first = earlier(first, sieve.candidates(e), e)
		}
	}
	return first
}

func earlier(first Decision, policies []*Policy, e *env) Decision {
	for _, p := range policies {
		if first.Policy != nil && p.rank >= first.Policy.rank {
			break
		}
		if d, ok := p.try(e); ok {
			return d
		}
	}
	return first
}
