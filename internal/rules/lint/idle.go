package lint

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic/overlap"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// IdleDenies returns the denies in an owner's files that reach none of her topics,
// such as one on h/Alice/# where her topics are h/alice/#. She would rely on them in vain.
func IdleDenies(m *policy.Model, owner string) []*policy.Policy {
	return idleDenies(m, func(fileOwner string) bool { return fileOwner == owner })
}

func (c *checker) idleDenies() {
	for _, p := range idleDenies(c.model, func(string) bool { return true }) {
		if p.Until.Time.IsZero() { // a lifted stop is out of her sight
			c.warnf(p.Pos, "policy %q denies nothing, as it reaches none of the topics that %s owns; check the spelling and the case of its topics", p.Name, p.FileOwner)
		}
	}
}

func idleDenies(m *policy.Model, include func(fileOwner string) bool) (idle []*policy.Policy) {
	var all *placement
	for _, p := range m.Policies {
		if !p.Deny || p.FileOwner == "" || !include(p.FileOwner) {
			continue
		}
		if all == nil {
			all = newPlacement(m)
		}
		if !all.reachedBy(p) {
			idle = append(idle, p)
		}
	}
	return idle
}

type entityPattern struct {
	entity  *policy.Entity
	pattern policy.Pattern
}

// placement says which topics belong to which entity.
type placement struct {
	operators overlap.Index[entityPattern]
	patterns  map[string][]entityPattern // by owner, or under someone if that depends on the topic
}

func newPlacement(m *policy.Model) *placement {
	all := &placement{patterns: map[string][]entityPattern{}}
	for _, e := range m.Entities {
		for _, pattern := range e.Topics {
			all.patterns[ownerOf(e)] = append(all.patterns[ownerOf(e)], entityPattern{e, pattern})
			if e.FileOwner == "" {
				all.operators.Add(pattern.Filter(), entityPattern{e, pattern})
			}
		}
	}
	return all
}

// reachedBy reports whether an owner's deny applies to some topic of hers.
func (all *placement) reachedBy(p *policy.Policy) bool {
	for _, own := range slices.Concat(all.patterns[p.FileOwner], all.patterns[someone]) {
		if !own.entity.MayBelongTo(p.FileOwner) {
			continue
		}
		filters := []string{own.filterOf(p.FileOwner)}
		if len(p.Topics) > 0 {
			filters = narrowed(filters, p.Topics)
		}
		if !names(p, own.entity) {
			var followed []policy.Pattern
			for _, e := range p.Entities {
				followed = append(followed, e.Topics...)
			}
			filters = narrowed(filters, followed)
		}
		if slices.ContainsFunc(filters, func(filter string) bool { return !all.takenFrom(own, filter) }) {
			return true
		}
	}
	return false
}

// names reports whether a policy selects an entity, or a kind of data in it.
func names(p *policy.Policy, e *policy.Entity) bool {
	var keys []selector.Key
	for _, kind := range selector.Kinds(e) {
		keys = append(keys, selector.OfKind(e, kind, p.FileOwner)...)
	}
	return slices.ContainsFunc(selector.Of(p), func(k selector.Key) bool { return slices.Contains(keys, k) })
}

// takenFrom reports whether a more specific entity has all the topics of filter.
func (all *placement) takenFrom(own entityPattern, filter string) bool {
	return own.entity.FileOwner == "" &&
		slices.ContainsFunc(all.operators.Covering(filter), func(other entityPattern) bool { return other.pattern.Compare(own.pattern) < 0 })
}

// filterOf fills in the variable that makes the topics an owner's, as in "{user}" or "flat-{number}".
func (p entityPattern) filterOf(owner string) string {
	template := p.entity.Owner
	variables := template.Variables()
	if len(variables) != 1 {
		return p.pattern.Filter()
	}
	return filterWith(p.pattern, variables[0], strings.TrimSuffix(strings.TrimPrefix(owner, template[0].Text), template[len(template)-1].Text))
}

// narrowed returns filters for the topics that match both one of filters and one of patterns.
func narrowed(filters []string, patterns []policy.Pattern) (both []string) {
	for _, filter := range filters {
		for _, pattern := range patterns {
			if other := pattern.Filter(); overlap.Share(filter, other) {
				both = append(both, intersection(filter, other))
			}
		}
	}
	return both
}

// intersection takes two filters that share a topic.
func intersection(a, b string) string {
	x, y := strings.Split(a, "/"), strings.Split(b, "/")
	for i := range min(len(x), len(y)) {
		switch {
		case x[i] == "#":
			return strings.Join(append(x[:i], y[i:]...), "/")
		case y[i] == "#":
			return strings.Join(x, "/")
		case x[i] == "+":
			x[i] = y[i]
		}
	}
	return strings.Join(x[:min(len(x), len(y))], "/")
}
