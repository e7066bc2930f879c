package evaluator

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// scope holds what the operator's files define, or those of one owner. An
// owner's scope is consulted only for topics that she owns, which is what keeps
// her entities, policies and sensors away from everyone else's.
type scope struct {
	entities trie[entityPattern]
	anyTopic groupIndex       // the policies that have no "topics"
	byTopic  trie[groupIndex] // those that have
	sensors  trie[sensorUses]
	decoded  trie[struct{}] // the sensors whose payloads have to decode
	covered  trie[[]coverage]
}

// groupIndex files policies under what they select. A policy stands once for each
// entity or kind of data that it names, however many entities share that kind.
type groupIndex struct {
	everything *policyGroup
	byEntity   map[*policy.Entity]*policyGroup // two maps, as a key of both is slow to hash
	byData     map[string]*policyGroup
}

func (x *groupIndex) get(key selector.Key) *policyGroup {
	switch {
	case key.Entity != nil:
		return x.byEntity[key.Entity]
	case key.Data != "":
		return x.byData[key.Data]
	default:
		return x.everything
	}
}

func (x *groupIndex) set(key selector.Key, group *policyGroup) {
	switch {
	case key.Entity != nil:
		x.byEntity = with(x.byEntity, key.Entity, group)
	case key.Data != "":
		x.byData = with(x.byData, key.Data, group)
	default:
		x.everything = group
	}
}

func with[K comparable](groups map[K]*policyGroup, key K, group *policyGroup) map[K]*policyGroup {
	if groups == nil {
		groups = map[K]*policyGroup{}
	}
	groups[key] = group
	return groups
}

// policyGroup holds the policies that have the same topics and selector.
type policyGroup struct {
	policies  [policy.History + 1]policyList // by policy.Access
	observers []*Policy                      // one for each chain of read constraints that has to see every write
}

// file puts a policy into its groups. Policies must come in the order of their rank.
func (c *compiler) file(p *Policy) {
	scope := c.scope(p.source.FileOwner)
	c.fileCoverage(scope, p)
	for _, key := range selector.Of(p.source) {
		patterns := p.source.Topics
		if key.Entity != nil && selector.FollowsTopics(p.source) {
			patterns, key = key.Entity.Topics, selector.Key{} // p.topics checks the policy's own
		}
		if len(patterns) == 0 {
			c.group(&scope.anyTopic, key).add(p)
		}
		for _, pattern := range patterns {
			c.group(ensure(scope.byTopic.slot(pattern)), key).add(p)
		}
	}
}

func (c *compiler) group(index *groupIndex, key selector.Key) *policyGroup {
	group := index.get(key)
	if group == nil {
		group = new(policyGroup)
		index.set(key, group)
		c.groups = append(c.groups, group)
	}
	return group
}

func (s *policyGroup) add(p *Policy) {
	for access := range policy.History + 1 {
		if p.isFor(access) {
			s.policies[access].all = append(s.policies[access].all, p)
		}
	}
	if p.chain != nil && p.chain.Observes() && slices.Contains(p.source.Access, policy.Read) &&
		!slices.ContainsFunc(s.observers, func(q *Policy) bool { return q.chain == p.chain }) {
		s.observers = append(s.observers, p)
	}
}

// appendGroups appends the groups that apply to a topic, of those under the keys.
func (s *scope) appendGroups(groups []*policyGroup, name string, keys ...selector.Key) []*policyGroup {
	take := func(index *groupIndex) bool {
		for _, key := range keys {
			if group := index.get(key); group != nil && !slices.Contains(groups, group) {
				groups = append(groups, group)
			}
		}
		return true
	}
	take(&s.anyTopic)
	s.byTopic.match(name, take)
	return groups
}

// firstBefore returns the decision of the policy with the lowest rank that makes
// one, if that is lower than the rank of first, and else first.
//
// Conditions have no effects, so the groups need not be merged: each is searched
// only for a policy that comes before the best so far.
func firstBefore(first Decision, groups []*policyGroup, e *env) Decision {
	for _, s := range groups {
		list := &s.policies[e.access]
		if !list.isSplit {
			first = earlier(first, list.all, e)
			continue
		}
		first = earlier(first, list.unindexed, e)
		for i, p := range list.ending {
			if p.period.HasEnded(e.clock()) {
				break
			}
			first = earlier(first, list.ending[i:i+1], e)
		}
		for _, lookup := range list.lookups {
			first = earlier(first, lookup.candidates(e), e)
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
