package lint

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic/overlap"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// narrowerEntities warns of an entity whose more specific pattern takes topics out
// of a policy's reach. An entity that a policy names has been thought about,
// and an owner's entity keeps the policies of the one around it.
func (c *checker) narrowerEntities() {
	naming := map[selector.Key][]*policy.Policy{}
	for _, p := range c.model.Policies {
		for _, s := range selector.Of(p) {
			if p.FileOwner == "" && s != (selector.Key{}) {
				naming[s] = append(naming[s], p)
			}
		}
	}
	policiesNaming := func(e *policy.Entity) [][]*policy.Policy {
		lists := [][]*policy.Policy{naming[selector.Key{Entity: e}]}
		for _, kind := range selector.Kinds(e) {
			lists = append(lists, naming[selector.Key{Data: kind}])
		}
		return slices.DeleteFunc(lists, func(policies []*policy.Policy) bool { return len(policies) == 0 })
	}
	var shared overlap.Index[entityPattern]
	var unnamed []entityPattern
	for _, e := range c.model.WithoutOwners().Entities {
		for _, pattern := range e.Topics {
			if len(policiesNaming(e)) == 0 {
				unnamed = append(unnamed, entityPattern{e, pattern})
			} else {
				shared.Add(pattern.Filter(), entityPattern{e, pattern})
			}
		}
	}
	for _, narrow := range unnamed {
		filter := narrow.pattern.Filter()
		for _, wide := range shared.Sharing(filter) {
			if narrow.pattern.Compare(wide.pattern) >= 0 {
				continue
			}
			if p := firstReaching(filter, policiesNaming(wide.entity)...); p != nil {
				c.warnf(narrow.pattern.Pos, "entity %q takes topics away from %q (%s), so policy %q does not reach them; name it in a policy that allows or denies it",
					narrow.entity.Name, wide.entity.Name, wide.pattern, p.Name)
				break
			}
		}
	}
}

func firstReaching(filter string, lists ...[]*policy.Policy) *policy.Policy {
	for _, policies := range lists {
		for _, p := range policies {
			if len(p.Topics) == 0 || slices.ContainsFunc(p.Topics, func(t policy.Pattern) bool { return overlap.Share(t.Filter(), filter) }) {
				return p
			}
		}
	}
	return nil
}
