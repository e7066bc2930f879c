package audience

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/policy"
)

// Places is Holdings, and a stand-in for each place where a topic may yet appear:
// under each of her patterns, and where a policy's topics meet one.
func (v *View) Places() []Holding {
	all, seen := v.Holdings(), map[string]bool{}
	for _, h := range all {
		seen[h.Topic] = true
	}
	narrower := []string{"#"}
	for _, p := range v.Model.Policies {
		if p.FileOwner == "" || p.FileOwner == v.Owner {
			for _, pattern := range p.Topics {
				narrower = append(narrower, pattern.Filter())
			}
		}
	}
	slices.Sort(narrower)
	narrower = slices.Compact(narrower)
	filters := slices.Clone(narrower)
	for _, e := range v.entities(strings.Compare) {
		for _, own := range v.Patterns(e) {
			for _, other := range narrower {
				if both, ok := meet(own, other); ok {
					filters = append(filters, both)
				}
			}
		}
	}
	for _, filter := range filters {
		if h, ok := v.standIn(filter); ok && !seen[h.Topic] {
			all, seen[h.Topic] = append(all, h), true
		}
	}
	return all
}

// meet returns the filter for the topics that two filters both match.
func meet(a, b string) (string, bool) {
	first, aRest, aMore := strings.Cut(a, "/")
	other, bRest, bMore := strings.Cut(b, "/")
	switch {
	case first == "#":
		return b, true
	case other == "#":
		return a, true
	case first == "+":
		first = other
	case other != "+" && other != first:
		return "", false
	}
	if !aMore || !bMore {
		return first, aMore == bMore || aRest == "#" || bRest == "#"
	}
	rest, ok := meet(aRest, bRest)
	return first + "/" + rest, ok
}

// Inside names the operator's other entities that have topics of the owner's under an entity's patterns.
func (v *View) Inside(e *policy.Entity) (names []string) {
	filters := v.Patterns(e)
	for _, h := range v.Places() {
		isUnder := slices.ContainsFunc(filters, func(filter string) bool { return topic.Match(filter, h.Topic) })
		if isUnder && h.Entity != e && h.Entity.FileOwner == "" && e.FileOwner == "" && !slices.Contains(names, h.Entity.Name) {
			names = append(names, h.Entity.Name)
		}
	}
	slices.Sort(names)
	return names
}
