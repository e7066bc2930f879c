package policy

import (
	"iter"
	"maps"
	"slices"
	"strings"
)

const maxSituationDepth = 32

// link resolves names, and checks what no single item shows.
//
// The operator's items see only the operator's names. An owner's see her own,
// and behind those the operator's. So nothing that an owner writes can change
// the meaning of another file.
func (l *loader) link() {
	l.placeEntities()
	l.linkDerivations()
	l.linkSituations()
	for _, p := range l.model.Policies {
		l.linkPolicy(p)
	}
	for _, t := range l.model.Tests {
		l.linkTest(t)
	}
}

// situationRefs yields the references in c to situations.
func situationRefs(c Condition) iter.Seq[*SituationRef] {
	return func(yield func(*SituationRef) bool) {
		for c := range Conditions(c) {
			if ref, ok := c.(*SituationRef); ok && !yield(ref) {
				return
			}
		}
	}
}

// linkCondition resolves the situations in c, and holds an owner's condition to her own data.
func (l *loader) linkCondition(item *Item, c Condition) {
	for ref := range situationRefs(c) {
		ref.Situation, _ = lookUp(l, "situation", textAt{Value: ref.Name, Pos: ref.Pos}, l.visible(item.FileOwner), situationNames)
	}
	if item.FileOwner != "" {
		l.confine(item.FileOwner, c)
	}
}

func (l *loader) linkSituations() {
	// The operator's come first, as confining an owner's looks into them.
	for _, owned := range []bool{false, true} {
		for _, s := range l.model.Situations {
			if (s.FileOwner != "") == owned {
				l.linkCondition(&s.Item, s.When)
			}
		}
	}
	heights := map[*Situation]int{}
	for _, s := range l.model.Situations {
		l.gatherVariables(s, nil, heights)
	}
}

// gatherVariables sets s.Variables, refuses cycles, and returns how deep situations are nested in s.
func (l *loader) gatherVariables(s *Situation, readers []*Situation, heights map[*Situation]int) int {
	if height, done := heights[s]; done {
		return height
	}
	readers, height := append(readers, s), 1
	for ref := range situationRefs(s.When) {
		switch start := slices.Index(readers, ref.Situation); {
		case ref.Situation == nil:
		case start >= 0:
			var names []string
			for _, reader := range readers[start:] {
				names = append(names, reader.Name)
			}
			l.errorf(ref.Pos, "situation %q depends on itself: %s → %s", ref.Name, strings.Join(names, " → "), ref.Name)
		case len(readers) > maxSituationDepth:
			height = maxSituationDepth + 1
		default:
			height = max(height, 1+l.gatherVariables(ref.Situation, readers, heights))
		}
	}
	if height == maxSituationDepth+1 {
		l.errorf(s.Pos, "situations are nested at most %d deep", maxSituationDepth)
	}
	variables := set{}
	for use := range contextVariables(s.When) {
		variables[use.name] = true
	}
	s.Variables, heights[s] = slices.Sorted(maps.Keys(variables)), height
	return height
}

func (l *loader) linkPolicy(p *Policy) {
	scopes, names, before := l.visible(p.FileOwner), l.references[&p.Item], len(l.problems)
	for _, name := range names.kinds {
		lookUp(l, "kind of data", name, scopes, kindNames)
	}
	for _, name := range names.entities {
		if e, ok := lookUp(l, "entity", name, scopes, entityNames(p.FileOwner)); ok {
			p.Entities = append(p.Entities, e)
		}
	}
	l.linkCondition(&p.Item, p.When)
	if p.FileOwner != "" {
		l.limitPolicy(p)
	}
	if len(l.problems) == before {
		l.checkVariables(p)
	}
}

func (l *loader) linkDerivations() {
	// What one derivation reveals, the next may start from, and a policy may grant.
	for _, d := range l.model.Derivations {
		if kinds := l.scopes[d.FileOwner].kinds; kinds[d.Reveals] == nil {
			kinds[d.Reveals] = set{}
		}
	}
	for _, d := range l.model.Derivations {
		for _, name := range l.references[&d.Item].kinds {
			lookUp(l, "kind of data", name, l.visible(d.FileOwner), kindNames)
		}
	}
}

func (l *loader) linkTest(t *Test) {
	names := l.references[&t.Item]
	for _, name := range names.policies {
		lookUp(l, "policy", name, l.visible(""), policyNames)
	}
	for _, name := range names.situations {
		lookUp(l, "situation", name, l.visible(""), situationNames)
	}
}
