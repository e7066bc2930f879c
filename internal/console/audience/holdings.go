package audience

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"golang.org/x/text/collate"
	"golang.org/x/text/language"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// placeholder fills a pattern's open levels, to make a topic that stands for them all.
const placeholder = "…"

// Holding is one of the owner's topics.
type Holding struct {
	Entity *policy.Entity
	// Topic has a value, or stands for topics that have none yet.
	Topic    string
	HasValue bool
	// Name is what people call it: "Position", or among several, "Room 10".
	Name string
	// Several is set if the entity has other topics with a value.
	Several bool
}

// NaturalOrder returns a comparison that puts "lamp 9" before "lamp 10". It is for one goroutine.
func NaturalOrder() func(a, b string) int {
	collator, buffer, keys := collate.New(language.Und, collate.Numeric), new(collate.Buffer), map[string][]byte{}
	key := func(text string) []byte {
		k, ok := keys[text]
		if !ok {
			k = collator.KeyFromString(buffer, text)
			keys[text] = k
		}
		return k
	}
	return func(a, b string) int { return cmp.Or(bytes.Compare(key(a), key(b)), cmp.Compare(a, b)) }
}

// Holdings lists the owner's topics that have a value, by entity, and then one
// for each of her entities that has none.
func (v *View) Holdings() []Holding {
	if v.holdings != nil {
		return v.holdings
	}
	byEntity := map[*policy.Entity][]Holding{}
	for _, name := range v.Readings.Topics(v.Owner) {
		if t := v.Set.Topic(name); t.Owner() == v.Owner {
			byEntity[t.Definition()] = append(byEntity[t.Definition()], Holding{Entity: t.Definition(), Topic: name, HasValue: true})
		}
	}
	order := NaturalOrder()
	var withValue, without []Holding
	for _, e := range v.entities(order) {
		own := byEntity[e]
		for i := range own {
			own[i].Name, own[i].Several = v.nameOf(e, own[i].Topic, len(own) > 1), len(own) > 1
		}
		slices.SortStableFunc(own, func(a, b Holding) int { return order(a.Name, b.Name) })
		withValue = append(withValue, own...)
		for _, filter := range v.Patterns(e) {
			if h, ok := v.standIn(filter); ok && own == nil && h.Entity == e {
				without = append(without, h)
				break
			}
		}
	}
	v.holdings = slices.Clip(append(withValue, without...))
	return v.holdings
}

// entities returns the operator's and the owner's, by name.
func (v *View) entities(order func(a, b string) int) []*policy.Entity {
	all := slices.DeleteFunc(slices.Clone(v.Model.Entities), func(e *policy.Entity) bool {
		return e.FileOwner != "" && e.FileOwner != v.Owner || len(e.Owner.Variables()) == 0 && v.Patterns(e) == nil
	})
	slices.SortStableFunc(all, func(a, b *policy.Entity) int { return order(a.Name, b.Name) })
	return all
}

func (v *View) nameOf(e *policy.Entity, name string, several bool) string {
	if several {
		if part := wording.Part(e, name, v.Owner); part != "" {
			return part
		}
	}
	return wording.Capital(wording.Entity(e))
}

// standIn makes up a topic under a filter, and reports whether it is the owner's.
func (v *View) standIn(filter string) (Holding, bool) {
	t := v.Set.Topic(strings.NewReplacer("+", placeholder, "#", placeholder).Replace(filter))
	if t.Owner() != v.Owner {
		return Holding{}, false
	}
	return Holding{Entity: t.Definition(), Topic: t.Name(), Name: v.nameOf(t.Definition(), t.Name(), false)}, true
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

// Policies returns those that have a say in some of the holdings, now or later, in the order tried.
func (v *View) Policies(holdings []Holding) []*policy.Policy {
	touching := map[*policy.Policy]bool{}
	for _, h := range holdings {
		for _, p := range v.Set.Topic(h.Topic).Policies() {
			touching[p.Definition()] = touching[p.Definition()] || fits(p.Definition(), h.Topic)
		}
	}
	return evaluator.InOrderTried(slices.DeleteFunc(slices.Clone(v.Model.Policies), func(p *policy.Policy) bool { return !touching[p] || v.HasEnded(p) }))
}

// Under returns the holdings in which one of the owner's named policies has a say.
func (v *View) Under(holdings []Holding, names ...string) []Holding {
	return slices.DeleteFunc(slices.Clone(holdings), func(h Holding) bool {
		return !slices.ContainsFunc(v.Set.Topic(h.Topic).Policies(), func(p *eval.Policy) bool {
			return p.FileOwner() == v.Owner && slices.Contains(names, p.Name()) && fits(p.Definition(), h.Topic)
		})
	})
}

// fits reports whether a policy's topics leave room for this one.
func fits(p *policy.Policy, name string) bool {
	return len(p.Topics) == 0 || slices.ContainsFunc(p.Topics, func(pattern policy.Pattern) bool { return topic.Match(pattern.Filter(), name) })
}

// IsIn reports whether the holding is among the data that a policy names. It goes by
// names, so the policy need not have been loaded.
func (h Holding) IsIn(p *policy.Policy) bool {
	isNamed := slices.ContainsFunc(selector.Kinds(h.Entity), func(kind string) bool { return slices.Contains(p.Data, kind) }) ||
		slices.ContainsFunc(p.Entities, func(e *policy.Entity) bool { return e.Name == h.Entity.Name })
	return (isNamed || len(p.Data)+len(p.Entities) == 0) && fits(p, h.Topic)
}

// NameOf names the entity that one of the owner's [View.Patterns] belongs to.
func (v *View) NameOf(filter string) string {
	h, _ := v.standIn(filter)
	return h.Name
}
