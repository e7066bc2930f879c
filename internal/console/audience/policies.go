package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// Policies returns those that have a say in some of the holdings, now or later, in the order tried.
func (v *View) Policies(holdings []Holding) []*policy.Policy {
	touching := map[*policy.Policy]bool{}
	for _, h := range holdings {
		for _, p := range v.resolve(h).Policies() {
			touching[p.Definition()] = touching[p.Definition()] || Fits(p.Definition(), h.Topic)
		}
	}
	return evaluator.InOrderTried(slices.DeleteFunc(slices.Clone(v.Model.Policies), func(p *policy.Policy) bool { return !touching[p] || v.HasEnded(p) }))
}

// Under returns the holdings in which one of the owner's named policies has a say.
func (v *View) Under(holdings []Holding, names ...string) []Holding {
	return slices.DeleteFunc(slices.Clone(holdings), func(h Holding) bool {
		return !slices.ContainsFunc(v.resolve(h).Policies(), func(p *eval.Policy) bool {
			return p.FileOwner() == v.Owner && slices.Contains(names, p.Name()) && Fits(p.Definition(), h.Topic)
		})
	})
}

// Fits reports whether a policy's topics leave room for this one.
func Fits(p *policy.Policy, name string) bool {
	return len(p.Topics) == 0 || slices.ContainsFunc(p.Topics, func(pattern policy.Pattern) bool { return topic.Match(pattern.Filter(), name) })
}

// IsIn reports whether the holding is among the data that a policy names. It goes by
// names, so the policy need not have been loaded.
func (h Holding) IsIn(p *policy.Policy) bool {
	isNamed := slices.ContainsFunc(selector.Kinds(h.Entity), func(kind string) bool { return slices.Contains(p.Data, kind) }) ||
		slices.ContainsFunc(p.Entities, func(e *policy.Entity) bool { return e.Name == h.Entity.Name })
	return (isNamed || len(p.Data)+len(p.Entities) == 0) && Fits(p, h.Topic)
}
