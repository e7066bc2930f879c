package audience

import (
	"cmp"
	"slices"
	"strings"

	"golang.org/x/text/collate"
	"golang.org/x/text/language"

	"github.com/mqttguard/mqttguard/policy"
)

// placeholder fills a pattern's open levels, to make a topic that stands for them all.
const placeholder = "…"

// Holding is one of the owner's topics.
type Holding struct {
	Entity *policy.Entity
	// Topic has a value, or stands for an entity that has none yet.
	Topic    string
	HasValue bool
}

// NaturalOrder returns a comparison that puts "lamp 9" before "lamp 10". It is for one goroutine.
func NaturalOrder() func(a, b string) int {
	collator := collate.New(language.Und, collate.Numeric)
	return func(a, b string) int { return cmp.Or(collator.CompareString(a, b), cmp.Compare(a, b)) }
}

// Holdings lists the owner's topics that have a value, by entity, and then one
// for each of her entities that has none.
func (v *View) Holdings() []Holding {
	var all []Holding
	seen := map[*policy.Entity]bool{}
	for _, name := range v.Readings.Topics(v.Owner) {
		if t := v.Set.Topic(name); t.Owner() == v.Owner {
			all, seen[t.Definition()] = append(all, Holding{t.Definition(), name, true}), true
		}
	}
	withValue := len(all)
	for _, e := range v.Model.Entities {
		for _, pattern := range v.Patterns(e) {
			name := strings.NewReplacer("+", placeholder, "#", placeholder).Replace(pattern)
			if t := v.Set.Topic(name); !seen[e] && t.Owner() == v.Owner && t.Definition() == e {
				all, seen[e] = append(all, Holding{e, name, false}), true
			}
		}
	}
	order := NaturalOrder()
	for _, part := range [][]Holding{all[:withValue], all[withValue:]} {
		slices.SortStableFunc(part, func(a, b Holding) int {
			if a.Entity == b.Entity {
				return 0
			}
			return order(a.Entity.Name, b.Entity.Name)
		})
	}
	return all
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

// Policies returns those that have a say in some of the holdings.
func (v *View) Policies(holdings []Holding) []*policy.Policy {
	touching := map[*policy.Policy]bool{}
	for _, h := range holdings {
		for _, p := range v.Set.Topic(h.Topic).Policies() {
			touching[p.Definition()] = true
		}
	}
	all := slices.DeleteFunc(slices.Clone(v.Model.Policies), func(p *policy.Policy) bool { return !touching[p] })
	slices.SortStableFunc(all, func(a, b *policy.Policy) int { return cmp.Compare(b.Priority, a.Priority) })
	return all
}
