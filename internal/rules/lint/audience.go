package lint

import (
	"slices"
	"strconv"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

// trait is something that a requester has: a name or an attribute, with a certain value or any.
type trait struct{ name, value string }

// audiences files policies under a trait that a requester needs for them to
// apply, so that no one is held against all policies.
type audiences struct {
	policies []*policy.Policy // in decision order
	byTrait  map[trait][]int  // the zero trait is everyone's
}

func newAudiences(policies []*policy.Policy) *audiences {
	a := &audiences{policies: evaluator.InOrderTried(policies), byTrait: map[trait][]int{}}
	for i, p := range a.policies {
		for _, t := range neededTraits(p) {
			a.byTrait[t] = append(a.byTrait[t], i)
		}
	}
	return a
}

// of returns the ranks of the policies that may apply to r, in order.
func (a *audiences) of(r *policy.Requester) []int {
	ranks := slices.Concat(a.byTrait[trait{}], a.byTrait[traitOf("name", policy.StringValue(r.Name))])
	for name, value := range r.Attributes {
		ranks = append(ranks, a.byTrait[trait{name: name}]...)
		ranks = append(ranks, a.byTrait[traitOf(name, value)]...)
	}
	slices.Sort(ranks)
	return slices.Compact(ranks)
}

// traitOf gives values that may be equal the same spelling.
func traitOf(name string, v policy.Value) trait {
	if number, err := strconv.ParseFloat(v.Text, 64); err == nil {
		return trait{name, policy.NumberValue(number).Text}
	}
	return trait{name, v.String()}
}

// neededTraits returns traits of which a requester must have one.
func neededTraits(p *policy.Policy) []trait {
	needed := []trait{{}}
	for _, term := range language.Terms(policy.And, p.When) {
		c, ok := term.(*policy.Comparison)
		if !ok {
			continue
		}
		for _, side := range [][2]policy.Operand{{c.Left, c.Right}, {c.Right, c.Left}} {
			f, ok := side[0].(*policy.Field)
			// A deny also applies to those who lack the attribute.
			if !ok || f.Root != policy.RootRequester || f.Name != "name" && (p.Deny || !f.IsAttribute()) {
				continue
			}
			if traits := valueTraits(f, c.Operator, side[1]); traits != nil && (f.Name == "name" || needed[0].value == "") {
				needed = traits
			} else if f.IsAttribute() && needed[0].name == "" {
				needed = []trait{{name: f.Name}}
			}
		}
	}
	return needed
}

func valueTraits(f *policy.Field, operator policy.Operator, other policy.Operand) []trait {
	literal, ok := other.(*policy.Literal)
	if !ok || len(f.Path) > 0 {
		return nil
	}
	var traits []trait
	switch operator {
	case policy.Equal:
		traits = append(traits, traitOf(f.Name, literal.Value))
	case policy.In:
		for _, v := range literal.Value.List {
			traits = append(traits, traitOf(f.Name, v))
		}
	default:
	}
	return traits
}
