package audience

import (
	"bytes"
	"cmp"
	"slices"

	"golang.org/x/text/collate"
	"golang.org/x/text/language"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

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

	resolved *eval.Topic // under the rules of the view that listed it
}

// resolve is Set.Topic, which is too slow to repeat for thousands of holdings.
func (v *View) resolve(h Holding) *eval.Topic {
	if h.resolved != nil && h.resolved.Set() == v.Set {
		return h.resolved
	}
	if v.resolutions == nil {
		v.resolutions = make(map[string]*eval.Topic, len(v.Holdings()))
		for _, own := range v.Holdings() {
			v.resolutions[own.Topic] = own.resolved
		}
	}
	if t := v.resolutions[h.Topic]; t != nil {
		return t
	}
	return v.Set.Topic(h.Topic)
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
	order := NaturalOrder()
	byEntity := v.withValues(order)
	var withValue, without []Holding
	for _, e := range v.entities(order) {
		own := byEntity[e]
		withValue = append(withValue, own...)
		if own == nil {
			without = append(without, v.standInFor(e)...)
		}
	}
	v.holdings = slices.Clip(append(withValue, without...))
	return v.holdings
}

// withValues returns each entity's topics that have a value, named and in order.
func (v *View) withValues(order func(a, b string) int) map[*policy.Entity][]Holding {
	if byEntity, ok := v.borrow(); ok {
		return byEntity
	}
	byEntity := map[*policy.Entity][]Holding{}
	for _, name := range v.Readings.Topics(v.Owner) {
		if t := v.Set.Topic(name); t.Owner() == v.Owner {
			byEntity[t.Definition()] = append(byEntity[t.Definition()], Holding{Entity: t.Definition(), Topic: name, HasValue: true, resolved: t})
		}
	}
	for e, own := range byEntity {
		for i := range own {
			own[i].Name, own[i].Several = v.nameOf(e, own[i].Topic, len(own) > 1), len(own) > 1
		}
		slices.SortStableFunc(own, func(a, b Holding) int { return order(a.Name, b.Name) })
	}
	return byEntity
}

// borrow takes the names and the order from v.First, if each topic has the same entity there.
func (v *View) borrow() (map[*policy.Entity][]Holding, bool) {
	if v.First == nil {
		return nil, false
	}
	byEntity := map[*policy.Entity][]Holding{}
	for _, h := range v.First.Holdings() {
		if !h.HasValue {
			break
		}
		t := v.Set.Topic(h.Topic)
		if t.Owner() != v.Owner || t.Entity() != h.Entity.Name || t.Definition().FileOwner != h.Entity.FileOwner {
			return nil, false
		}
		h.Entity, h.resolved = t.Definition(), t
		byEntity[h.Entity] = append(byEntity[h.Entity], h)
	}
	return byEntity, true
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
