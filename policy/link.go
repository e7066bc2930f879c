package policy

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/diag"
)

const maxSituationDepth = 32

// link resolves names, and checks what no single item shows.
//
// The operator's items see only the operator's names. An owner's see her own,
// and behind those the operator's. So nothing that an owner writes can change
// the meaning of another file.
func (l *loader) link() {
	l.placeEntities()
	l.linkSituations()
	for _, p := range l.model.Policies {
		l.linkPolicy(p)
	}
	l.checkKindsOfOwners()
	l.linkDerivations()
	for _, t := range l.model.Tests {
		l.linkTest(t)
	}
}

// visible returns the scopes that an owner's items look into, in order.
func (l *loader) visible(owner string) []*scope {
	if owner == "" {
		return []*scope{l.scopes[""]}
	}
	return []*scope{l.scopes[owner], l.scopes[""]}
}

// lookUp finds a name in the scopes, or reports it. Suggestions are drawn from the same names.
func lookUp[T any](l *loader, what string, name textAt, scopes []*scope, names func(*scope) map[string]T) (found T, ok bool) {
	if !name.Given() {
		return found, false
	}
	for _, s := range scopes {
		if found, ok = names(s)[name.Value]; ok {
			return found, true
		}
	}
	l.unknown(what, name, func(yield func(string) bool) {
		for _, s := range scopes {
			for known := range names(s) {
				if !yield(known) {
					return
				}
			}
		}
	})
	return found, false
}

func entitiesOf(s *scope) map[string]*Entity      { return s.entities }
func situationsOf(s *scope) map[string]*Situation { return s.situations }
func policiesOf(s *scope) map[string]*Policy      { return s.policies }
func kindsOf(s *scope) map[string]set             { return s.kinds }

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
		ref.Situation, _ = lookUp(l, "situation", textAt{Value: ref.Name, Pos: ref.Pos}, l.visible(item.FileOwner), situationsOf)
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

// variableUse is a place where a condition needs the value of a variable.
type variableUse struct {
	name string
	pos  Pos
	by   interface{ String() string }
}

// contextVariables yields the variables by which c picks sensors and situations.
func contextVariables(c Condition) iter.Seq[variableUse] {
	var uses []variableUse
	for o := range Operands(c) {
		if s, ok := o.(*Sensor); ok {
			for _, name := range s.Topic.Variables() {
				uses = append(uses, variableUse{name, s.Topic.Pos, s})
			}
		}
	}
	for ref := range situationRefs(c) {
		if ref.Situation == nil {
			continue
		}
		for _, name := range ref.Situation.Variables {
			if _, bound := ref.Bound[name]; !bound {
				uses = append(uses, variableUse{name, ref.Pos, ref})
			}
		}
	}
	return slices.Values(uses)
}

func (l *loader) linkPolicy(p *Policy) {
	scopes, names, before := l.visible(p.FileOwner), l.references[&p.Item], len(l.problems)
	for _, name := range names.kinds {
		lookUp(l, "kind of data", name, scopes, kindsOf)
	}
	for _, name := range names.entities {
		if e, ok := lookUp(l, "entity", name, scopes, entitiesOf); ok {
			p.Entities = append(p.Entities, e)
			if p.FileOwner != "" && !e.MayBelongTo(p.FileOwner) {
				l.errorf(name.Pos, "no topic of entity %q belongs to %q", e.Name, p.FileOwner)
			}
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

// checkVariables refuses a variable that none of the policy's entities has.
func (l *loader) checkVariables(p *Policy) {
	var uses []variableUse
	for use := range contextVariables(p.When) {
		if use.name != ownerVariable && use.name != requesterVariable {
			uses = append(uses, use)
		}
	}
	for o := range Operands(p.When) {
		if f, ok := o.(*Field); ok && f.Root == RootTopic {
			uses = append(uses, variableUse{f.Name, f.Pos, f})
		}
	}
	if len(uses) == 0 {
		return
	}
	offered := l.offeredVariables(p)
	for _, use := range uses {
		if slices.ContainsFunc(offered, func(variables set) bool { return variables[use.name] }) {
			continue
		}
		var known []string
		for _, variables := range offered {
			known = slices.AppendSeq(known, maps.Keys(variables))
		}
		l.errorf(use.pos, "%s needs {%s}, and no topic that this policy covers has that variable%s", use.by, use.name, diag.DidYouMean(use.name, known))
	}
}

func (l *loader) offeredVariables(p *Policy) []set {
	var offered []set
	for _, s := range l.visible(p.FileOwner) {
		if len(p.Data)+len(p.Entities) == 0 {
			offered = append(offered, s.variables)
		}
		for _, kind := range p.Data {
			offered = append(offered, s.kinds[kind])
		}
	}
	for _, e := range p.Entities {
		offered = append(offered, e.variables())
	}
	return offered
}

func (l *loader) linkDerivations() {
	// What one derivation reveals, the next may start from.
	for _, d := range l.model.Derivations {
		if kinds := l.scopes[d.FileOwner].kinds; kinds[d.Reveals] == nil {
			kinds[d.Reveals] = set{}
		}
	}
	for _, d := range l.model.Derivations {
		for _, name := range l.references[&d.Item].kinds {
			lookUp(l, "kind of data", name, l.visible(d.FileOwner), kindsOf)
		}
	}
}

func (l *loader) linkTest(t *Test) {
	names := l.references[&t.Item]
	for _, name := range names.policies {
		lookUp(l, "policy", name, l.visible(""), policiesOf)
	}
	for _, name := range names.situations {
		lookUp(l, "situation", name, l.visible(""), situationsOf)
	}
}
