package evaluator

import (
	"time"
	"unsafe"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// entity is a compiled entity.
type entity struct {
	*policy.Entity
	format     payload.Layout
	attributes attributes
	fields     *fields // nil unless this entity defines them
}

// entityPattern is one of an entity's topic patterns.
type entityPattern struct {
	*entity
	variables []variableLevel
}

type variableLevel struct {
	name  string
	level int
}

func newEntityPattern(e *entity, pattern policy.Pattern) *entityPattern {
	r := &entityPattern{entity: e}
	for i, l := range pattern.Levels {
		if l.Kind == policy.LevelVariable {
			r.variables = append(r.variables, variableLevel{l.Text, i})
		}
	}
	return r
}

// Level returns the level of the topic that a variable fills. r may be nil.
func (r *entityPattern) Level(variable string) (int, bool) {
	if r != nil {
		for _, v := range r.variables {
			if v.name == variable {
				return v.level, true
			}
		}
	}
	return 0, false
}

// place is where a topic stands among the entities.
//
// The operator's entity settles the owner, and is the only one that the
// operator's policies see. So an owner cannot get around them by what she calls
// her own entities, their attributes or their variables.
type place struct {
	name  string
	owner string         // "": nobody
	base  *entityPattern // the operator's entity, or nil
	own   *entityPattern // the owner's entity inside it, or nil
}

// locate finds a topic's place. An owner's name that has to be put together is
// left in spare, and is valid until that is used again.
func (s *Set) locate(name string, spare *[]byte) place {
	p := place{name: name, base: s.operator.entities.best(name)}
	if p.base == nil {
		return p
	}
	p.owner = p.expandOwner(spare)
	if scope := s.owners[p.owner]; scope != nil {
		p.own = scope.entities.best(name)
	}
	return p
}

// expandOwner returns "" if a variable is empty: "home//door" is not "flat-"'s.
func (p *place) expandOwner(spare *[]byte) string {
	name := (*spare)[:0]
	for _, part := range p.base.Owner {
		text := part.Text
		if part.Variable != "" {
			text = p.variable(part.Variable, false)
		}
		if text == "" || len(p.base.Owner) == 1 {
			return text
		}
		name = append(name, text...)
	}
	*spare = name
	return view(name)
}

// level returns the level that a variable fills, in the owner's or the operator's eyes.
func (p *place) level(variable string, asOwner bool) (int, bool) {
	if asOwner {
		if i, ok := p.own.Level(variable); ok {
			return i, true
		}
	}
	return p.base.Level(variable)
}

// variable returns the value of a pattern variable, or "" if there is none.
func (p *place) variable(name string, asOwner bool) string {
	if i, ok := p.level(name, asOwner); ok {
		return level(p.name, i)
	}
	return ""
}

// entity returns the topic's entity in the owner's or the operator's eyes.
func (p *place) entity(asOwner bool) *entity {
	if asOwner && p.own != nil {
		return p.own.entity
	}
	return p.base.entity
}

// maxAge lets an owner shorten the operator's max_age, but not lengthen it.
func (p *place) maxAge(ownerHasASay bool) time.Duration {
	if p.base == nil {
		return 0
	}
	limit := p.base.MaxAge
	if ownerHasASay && p.own != nil && p.own.MaxAge > 0 && (limit == 0 || p.own.MaxAge < limit) {
		return p.own.MaxAge
	}
	return limit
}

// view returns b as a string without copying it. b must not change while the
// string is in use.
func view(b []byte) string {
	return unsafe.String(unsafe.SliceData(b), len(b)) //nolint:gosec // callers keep b unchanged
}
