package audience

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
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
		for _, h := range v.standIns(filter) {
			if !seen[h.Topic] {
				all, seen[h.Topic] = append(all, h), true
			}
		}
	}
	return all
}

// standInDepth is how many levels are tried for a "#". Narrower entities may take the first few.
const standInDepth = 8

// standIns makes up topics of the owner's under a filter: one for each entity that has such topics.
func (v *View) standIns(filter string) (found []Holding) {
	stem, isOpen := strings.CutSuffix(strings.ReplaceAll(filter, "+", evaluator.AnyLevel), "#")
	names := []string{stem}
	if isOpen {
		names = nil
		for depth := range standInDepth {
			names = append(names, stem+evaluator.AnyLevel+strings.Repeat("/"+evaluator.AnyLevel, depth))
		}
	}
	for _, name := range names {
		t := v.Set.Topic(name)
		if e := t.Definition(); t.Owner() == v.Owner && !slices.ContainsFunc(found, func(h Holding) bool { return h.Entity == e }) {
			found = append(found, Holding{Entity: e, Topic: name, Name: v.nameOf(e, name, false)})
		}
	}
	return found
}

// standInFor returns one made-up topic of an entity, or none if the owner can have none.
func (v *View) standInFor(e *policy.Entity) []Holding {
	for _, filter := range v.Patterns(e) {
		for _, h := range v.standIns(filter) {
			if h.Entity == e {
				return []Holding{h}
			}
		}
	}
	return nil
}

// NameOf names the entities that have topics under one of the owner's [View.Patterns].
func (v *View) NameOf(filter string) string {
	var names []string
	for _, h := range v.standIns(filter) {
		names = append(names, wording.Entity(h.Entity))
	}
	return wording.Capital(wording.List(names, "and"))
}

// Patterns returns the filters under which the owner has topics of an entity.
func (v *View) Patterns(e *policy.Entity) []string {
	if e.FileOwner != "" && e.FileOwner != v.Owner {
		return nil
	}
	variable, value, ok := solve(e.Owner, v.Owner)
	if !ok {
		return nil
	}
	var filters []string
	for _, p := range e.Topics {
		if at := p.Index(variable); at >= 0 {
			p.Levels = slices.Clone(p.Levels)
			p.Levels[at] = policy.Level{Text: value}
		}
		filters = append(filters, p.Filter())
	}
	return filters
}

// solve finds the value of its one variable, if it has any, that makes a template spell a name.
func solve(t policy.Template, name string) (variable, value string, ok bool) {
	variables := t.Variables()
	marked, _ := t.Expand(func(string) (string, bool) { return "\x00", true })
	if len(variables) != 1 {
		return "", "", marked == name
	}
	prefix, suffix, _ := strings.Cut(marked, "\x00")
	value, hasPrefix := strings.CutPrefix(name, prefix)
	value, hasSuffix := strings.CutSuffix(value, suffix)
	return variables[0], value, hasPrefix && hasSuffix && value != "" && !strings.ContainsAny(value, "/+#")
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
