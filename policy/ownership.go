package policy

import (
	"maps"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic/overlap"
	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// ownership says whose topics are whose. Only the operator's entities are in
// it, so no owner's file can change an answer.
type ownership struct{ patterns overlap.Index[entityPattern] }

// entityPattern is one of an entity's patterns.
type entityPattern struct {
	entity  *Entity
	pattern Pattern
}

// enclosing returns the most specific pattern that takes in all the topics of p, or nil.
func (t *ownership) enclosing(p Pattern) *entityPattern {
	patterns := t.patterns.Covering(p.Filter())
	if len(patterns) == 0 {
		return nil
	}
	return new(slices.MinFunc(patterns, func(a, b entityPattern) int { return a.pattern.Compare(b.pattern) }))
}

// narrower returns the patterns that are more specific than the enclosing one, and so take some topics of p from it.
func (t *ownership) narrower(p Pattern, enclosing *entityPattern) []entityPattern {
	return slices.DeleteFunc(t.patterns.Sharing(p.Filter()), func(c entityPattern) bool { return c.pattern.Compare(enclosing.pattern) >= 0 })
}

// gives reports whether the pattern makes owner the owner of all topics that it shares with p.
func (c *entityPattern) gives(p Pattern, owner string) bool {
	name, known := c.entity.Owner.Expand(func(variable string) (string, bool) {
		i := c.pattern.Index(variable)
		if i < 0 || i >= len(p.Levels) || p.Levels[i].Kind != LevelLiteral {
			return "", false
		}
		return p.Levels[i].Text, p.Levels[i].Text != ""
	})
	return known && name == owner
}

// owns reports whether every topic of p belongs to owner, whatever values its variables take.
func (t *ownership) owns(owner string, p Pattern) bool {
	enclosing := t.enclosing(p)
	return enclosing != nil && enclosing.gives(p, owner) &&
		!slices.ContainsFunc(t.narrower(p, enclosing), func(c entityPattern) bool { return !c.gives(p, owner) })
}

// isCommon reports whether p is one topic, and no one's.
func (t *ownership) isCommon(p Pattern) bool {
	enclosing := t.enclosing(p)
	return len(p.Variables()) == 0 && (enclosing == nil || len(enclosing.entity.Owner) == 0)
}

// ownerVariableOf returns the variable of p that says whose topic it is, or "".
func (t *ownership) ownerVariableOf(p Pattern) string {
	enclosing := t.enclosing(p)
	if enclosing == nil {
		return ""
	}
	i := enclosing.pattern.Index(language.SoleVariable(enclosing.entity.Owner))
	if i < 0 || i >= len(p.Levels) || p.Levels[i].Kind != LevelVariable {
		return ""
	}
	return p.Levels[i].Text
}

// MayBelongTo reports whether some topic of the entity can have this owner.
func (e *Entity) MayBelongTo(owner string) bool {
	last := len(e.Owner) - 1
	switch {
	case last < 0:
		return false
	case last == 0 && e.Owner[0].Variable == "":
		return e.Owner[0].Text == owner
	}
	return strings.HasPrefix(owner, e.Owner[0].Text) && strings.HasSuffix(owner, e.Owner[last].Text)
}

// variables returns those of the entity's patterns, and of the enclosing entity's.
func (e *Entity) variables() set {
	variables := set{}
	for ; e != nil; e = e.Enclosing {
		for _, p := range e.Topics {
			for _, name := range p.Variables() {
				variables[name] = true
			}
		}
	}
	return variables
}

// placeEntities refuses equal patterns, and finds the entity around each one that an owner defines.
func (l *loader) placeEntities() {
	type place struct{ fileOwner, filter string }
	taken := map[place]entityPattern{}
	for _, e := range l.model.Entities {
		for _, p := range e.Topics {
			at := place{e.FileOwner, p.Filter()}
			if first, ok := taken[at]; ok {
				l.errorf(p.Pos, "%q matches the same topics as %q of entity %q at %s; a topic belongs to one entity",
					p, first.pattern, first.entity.Name, first.pattern.Pos)
				continue
			}
			taken[at] = entityPattern{e, p}
			if e.FileOwner == "" && (len(l.scopes) > 1 || len(l.model.Situations) > 0) { // only owners' files and SituationsFor ask
				l.model.ownership.patterns.Add(at.filter, taken[at])
			}
		}
	}
	for _, e := range l.model.Entities {
		if e.FileOwner != "" {
			l.enclose(e)
		}
		s, variables := l.scopes[e.FileOwner], e.variables()
		maps.Copy(s.variables, variables)
		for _, kind := range append(slices.Collect(maps.Keys(e.Fields)), e.Data) {
			if kind == "" {
				continue
			}
			if s.kinds[kind] == nil {
				s.kinds[kind] = set{}
			}
			maps.Copy(s.kinds[kind], variables)
		}
		l.checkFields(e)
	}
}
