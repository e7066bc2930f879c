package audience

import (
	"slices"
	"strconv"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// maxQuestions bounds the work for one page: classes times requesters.
const maxQuestions = 250_000

// Classes groups holdings that can be reached in the same ways under all the views,
// so that the first of each answers for the others. It leaves out, and counts,
// the holdings that would take too long.
func Classes(holdings []Holding, views ...*View) (classes [][]Holding, unchecked int) {
	limit := max(maxQuestions/(1+len(views[0].Accounts)+len(views[0].listed)), 25)
	keys, index := classKeys{numbers: map[*eval.Policy]int{}}, map[string]int{}
	var key []byte
	for _, h := range holdings {
		key = key[:0]
		for _, v := range views {
			key = keys.append(key, v.resolve(h))
		}
		if at, ok := index[string(key)]; ok {
			classes[at] = append(classes[at], h)
		} else if len(classes) < limit {
			index[string(key)], classes = len(classes), append(classes, []Holding{h})
		} else if h.HasValue {
			unchecked++
		}
	}
	return classes, unchecked
}

// classKeys remembers how each policy tells topics apart.
type classKeys struct {
	numbers  map[*eval.Policy]int
	filters  [][]string
	byName   []bool // its topics have variables, so no two are alike
	likeness evaluator.Likeness
}

func (k *classKeys) append(key []byte, t *eval.Topic) []byte {
	e := t.Definition()
	if e == nil {
		return key
	}
	key = append(append(append(key, e.Name...), 0), e.FileOwner...)
	byName := hasThingsByTopic(e) || e.Enclosing != nil && hasThingsByTopic(e.Enclosing)
	for _, p := range t.Policies() {
		n := k.number(p)
		if k.filters[n] == nil || slices.ContainsFunc(k.filters[n], func(filter string) bool { return topic.Match(filter, t.Name()) }) {
			var canBeAlike bool
			key, canBeAlike = k.likeness.Append(append(strconv.AppendInt(append(key, 0), int64(n), 36), ':'), p, t)
			byName = byName || k.byName[n] || !canBeAlike
		}
	}
	if key = append(key, 0); byName {
		key = append(key, t.Name()...)
	}
	return append(key, 0)
}

func (k *classKeys) number(p *eval.Policy) int {
	if n, ok := k.numbers[p]; ok {
		return n
	}
	var filters []string
	byName := false
	for _, pattern := range p.Definition().Topics {
		filters, byName = append(filters, pattern.Filter()), byName || len(pattern.Variables()) > 0
	}
	k.numbers[p], k.filters, k.byName = len(k.filters), append(k.filters, filters), append(k.byName, byName)
	return len(k.filters) - 1
}

// hasThingsByTopic reports whether an entity's topics can have different things under one owner.
func hasThingsByTopic(e *policy.Entity) bool {
	return slices.ContainsFunc(e.Things, func(thing policy.Template) bool {
		return slices.ContainsFunc(thing.Variables(), func(name string) bool {
			return name != "owner" && !slices.Contains(e.Owner.Variables(), name)
		})
	})
}
