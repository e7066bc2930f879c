package lint

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic/overlap"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// rule is a policy, prepared for comparing with others.
type rule struct {
	*policy.Policy
	selectors []selector.Key
	terms     []string // the conditions that must all hold, as text
	topics    []string // what it can reach at most; a variable stands as a literal
}

// ruleKey is what an earlier policy is filed under: an entity or kind that it names,
// and one term of its condition. A later one that it hides has both too, so a few
// keys find every policy that could hide it.
type ruleKey struct {
	fileOwner string
	selector  selector.Key
	term      string
}

type ruleGroup struct {
	unlimited []*rule
	byTopic   overlap.Index[*rule]
}

func (c *checker) hiddenPolicies() {
	rules, frequency := c.rules()
	index := map[ruleKey]*ruleGroup{}
	for _, r := range rules {
		if r.FileOwner != "" && r.Deny && !r.Until.Time.IsZero() {
			continue // a lifted stop, which its owner does not see and should not remove
		}
		if earlier := findHider(index, r); earlier != nil {
			c.warnf(r.Pos, "policy %q never decides: %q (%s) comes first, and applies whenever it does; give it a higher priority, or remove it", r.Name, earlier.Name, earlier.Pos)
			continue
		}
		rarest := ""
		if len(r.terms) > 0 {
			rarest = slices.MinFunc(r.terms, func(a, b string) int { return frequency[a] - frequency[b] })
		}
		for _, s := range r.selectors {
			at := ruleKey{r.FileOwner, s, rarest}
			if index[at] == nil {
				index[at] = &ruleGroup{}
			}
			index[at].add(r)
		}
	}
}

func (s *ruleGroup) add(r *rule) {
	if len(r.Topics) == 0 {
		s.unlimited = append(s.unlimited, r)
	}
	for _, t := range r.Topics {
		s.byTopic.Add(t.String(), r)
	}
}

func (c *checker) rules() (rules []*rule, frequency map[string]int) {
	frequency = map[string]int{}
	reserved := map[string][]string{} // by kind of data: the topics that "#" does not take in
	for _, e := range c.model.Entities {
		for _, t := range e.Topics {
			if filter := t.Filter(); strings.HasPrefix(filter, "$") {
				reserved[e.Data] = append(reserved[e.Data], filter)
			}
		}
	}
	for _, p := range evaluator.InOrderTried(c.model.Policies) {
		r := &rule{Policy: p, selectors: selector.Of(p), topics: reach(p, reserved)}
		for _, term := range language.Terms(policy.And, p.When) {
			text := term.String()
			// In an owner's file, these names may mean something of her own.
			if p.FileOwner != "" && (strings.Contains(text, "situation") || strings.Contains(text, "entity")) {
				text = "own " + text
			}
			r.terms = append(r.terms, text)
			frequency[text]++
		}
		rules = append(rules, r)
	}
	return rules, frequency
}

func reach(p *policy.Policy, reserved map[string][]string) []string {
	var topics []string
	for _, t := range p.Topics {
		topics = append(topics, t.String())
	}
	if len(topics) > 0 {
		return topics
	}
	for _, kind := range p.Data {
		topics = append(append(topics, "#"), reserved[kind]...)
	}
	for _, e := range p.Entities {
		for _, t := range e.Topics {
			topics = append(topics, t.Filter())
		}
	}
	return topics
}

func findHider(index map[ruleKey]*ruleGroup, r *rule) *rule {
	hides := func(earlier *rule) bool { return earlier.hides(r) }
	for _, fileOwner := range slices.Compact([]string{"", r.FileOwner}) {
		for _, s := range r.selectors[0].Including() {
			for _, term := range append([]string{""}, r.terms...) {
				found := index[ruleKey{fileOwner, s, term}]
				if found == nil {
					continue
				}
				for _, candidates := range [][]*rule{found.unlimited, found.byTopic.Covering(r.topics[0])} {
					if i := slices.IndexFunc(candidates, hides); i >= 0 {
						return candidates[i]
					}
				}
			}
		}
	}
	return nil
}

// hides reports whether r applies to every request that later applies to.
func (r *rule) hides(later *rule) bool {
	if later.Deny && !r.Deny && len(r.terms) > 0 {
		return false // where the condition is unknown, r passes and the deny decides
	}
	if selector.FollowsTopics(later.Policy) && !selector.FollowsTopics(r.Policy) && len(r.Entities)+len(r.Data) > 0 {
		return false // it also reaches narrower entities
	}
	forAllPurposes := len(r.Purposes) == 0 || len(later.Purposes) > 0 && covered(r.Purposes, later.Purposes, policy.PurposeCovers)
	return forAllPurposes &&
		r.coversAccess(later.Policy) && r.coversPeriod(later.Policy) &&
		covered(later.terms, r.terms, equal) &&
		covered(r.selectors, later.selectors, func(a, b selector.Key) bool { return slices.Contains(b.SeenBy(r.FileOwner).Including(), a) }) &&
		(len(r.Topics) == 0 || covered(r.topics, later.topics, overlap.Covers))
}

func (r *rule) coversAccess(later *policy.Policy) bool {
	for _, access := range later.Access {
		if !evaluator.IsFor(r.Policy, access) {
			return false
		}
	}
	return r.Deny || !slices.Contains(later.Access, policy.History) || !later.Deny && evaluator.LookbackOf(r.Policy) >= evaluator.LookbackOf(later)
}

// coversPeriod does not compare a date with a time, as that depends on the zone.
func (r *rule) coversPeriod(later *policy.Policy) bool {
	noNarrower := func(own, other policy.Moment, inwards int) bool {
		return own.Time.IsZero() || !other.Time.IsZero() && own.IsDate == other.IsDate && own.Time.Compare(other.Time) != inwards
	}
	return noNarrower(r.From, later.From, +1) && noNarrower(r.Until, later.Until, -1)
}

// covered reports whether each of inner is covered by one of outer.
func covered[T any](outer, inner []T, covers func(outer, inner T) bool) bool {
	for _, x := range inner {
		if !slices.ContainsFunc(outer, func(o T) bool { return covers(o, x) }) {
			return false
		}
	}
	return true
}

func equal[T comparable](a, b T) bool { return a == b }
