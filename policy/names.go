package policy

import (
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// maxHints bounds the search for likely fixes, which compares each unknown name with all known ones.
const maxHints = 100

// scope holds the names of the operator, or of one owner.
type scope struct {
	requesters map[string]*Requester
	entities   map[string]*Entity
	situations map[string]*Situation
	policies   map[string]*Policy
	tests      map[string]*Test
	kinds      map[string]set // each kind of data, and the variables in its entities' patterns
	variables  set            // in any entity's pattern
	used       usage
}

type set = map[string]bool

func newScope() *scope {
	return &scope{
		requesters: map[string]*Requester{}, entities: map[string]*Entity{}, situations: map[string]*Situation{},
		policies: map[string]*Policy{}, tests: map[string]*Test{}, kinds: map[string]set{}, variables: set{},
	}
}

// define enters an item's name, and reports whether it is new.
func define[T language.HasItem](l *loader, what string, names map[string]T, x T) bool {
	item := language.ItemOf(x)
	if first, taken := names[item.Name]; taken {
		l.errorf(item.Pos, "%s %q is defined twice; the first is at %s", what, item.Name, language.ItemOf(first).Pos)
		return false
	}
	names[item.Name] = x
	return true
}

// visible returns the scopes that an owner's items look into, in order.
func (l *loader) visible(owner string) []*scope {
	if owner == "" {
		return []*scope{l.scopes[""]}
	}
	return []*scope{l.scopes[owner], l.scopes[""]}
}

// namespace is one sort of name.
type namespace[T any] struct {
	of     func(*scope) map[string]T
	hidden func(T) bool // nil: none is
}

var (
	situationNames = namespace[*Situation]{of: func(s *scope) map[string]*Situation { return s.situations }}
	policyNames    = namespace[*Policy]{of: func(s *scope) map[string]*Policy { return s.policies }}
	kindNames      = namespace[set]{of: func(s *scope) map[string]set { return s.kinds }}
)

// entityNames hides other people's entities from an owner: a name such as
// bob_insulin_pump must not come up as a suggestion.
func entityNames(owner string) namespace[*Entity] {
	return namespace[*Entity]{
		of:     func(s *scope) map[string]*Entity { return s.entities },
		hidden: func(e *Entity) bool { return owner != "" && !e.MayBelongTo(owner) },
	}
}

func (n namespace[T]) shows(x T) bool { return n.hidden == nil || !n.hidden(x) }

// lookUp finds a name in the scopes, or reports it with a likely fix.
func lookUp[T any](l *loader, what string, name textAt, scopes []*scope, names namespace[T]) (none T, ok bool) {
	if !name.Given() {
		return none, false
	}
	for _, s := range scopes {
		if x, ok := names.of(s)[name.Value]; ok && names.shows(x) {
			return x, true
		}
	}
	var known []string
	if len(l.problems) < maxHints {
		for _, s := range scopes {
			for candidate, x := range names.of(s) {
				if names.shows(x) {
					known = append(known, candidate)
				}
			}
		}
	}
	l.errorf(name.Pos, "unknown %s %q%s", what, name.Value, diag.DidYouMean(name.Value, known))
	return none, false
}
