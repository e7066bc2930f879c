// Package audience works out, for an owner, who gets her data and what they get.
//
// Every answer comes from the evaluator that delivers messages, in preview mode,
// so it cannot drift from what is enforced and it changes no state. A verdict
// that rests on somebody else's readings is not given: it would tell the owner
// about them.
package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

// Two requesters stand for many.
const (
	Anonymous = ""
	Anyone    = "\x00" // who logs in; no real name holds this character
)

// IsStandIn reports whether a requester stands for many who log in.
func IsStandIn(name string) bool { return name == Anyone || name == TokenHolders || name == Unseen }

// Directory is a set of rules, prepared for asking about everyone. It does not change.
type Directory struct {
	*ruleset.Rules
	listed   map[string]*policy.Requester
	resolved map[string]*eval.Requester // the listed ones
}

// NewDirectory prepares the rules.
func NewDirectory(rules *ruleset.Rules) *Directory {
	d := &Directory{Rules: rules, listed: map[string]*policy.Requester{}, resolved: map[string]*eval.Requester{}}
	for _, r := range rules.Model.Requesters {
		d.listed[r.Name], d.resolved[r.Name] = r, rules.Set.Requester(eval.Client{Name: r.Name})
	}
	return d
}

// Requester returns what the files say about a name, or nil.
func (d *Directory) Requester(name string) *policy.Requester { return d.listed[name] }

// namedIn returns the names that a policy compares the requester's with. They
// may be neither listed nor in the password file, and log in by certificate.
func namedIn(p *policy.Policy) []string { return comparedWith(p, "requester.name") }

// comparedWith returns the texts that a policy's condition sets against a field.
func comparedWith(p *policy.Policy, field string) (texts []string) {
	for c := range policy.Conditions(p.When) {
		comparison, ok := c.(*policy.Comparison)
		if !ok || !slices.Contains([]policy.Operator{policy.Equal, policy.NotEqual, policy.In, policy.NotIn}, comparison.Operator) {
			continue
		}
		for _, sides := range [][2]policy.Operand{{comparison.Left, comparison.Right}, {comparison.Right, comparison.Left}} {
			if constant, ok := sides[1].(*policy.Literal); ok && sides[0].String() == field {
				for _, v := range append([]policy.Value{constant.Value}, constant.Value.List...) {
					if v.Text != "" {
						texts = append(texts, v.Text)
					}
				}
			}
		}
	}
	return texts
}

// Purposes returns all that are worth trying for a requester under these policies.
func (d *Directory) Purposes(r *eval.Requester, policies []*eval.Policy) []string {
	purposes := []string{""}
	listed := d.listed[r.Name]
	if listed == nil || len(listed.Purposes) == 0 {
		return purposes
	}
	purposes = append(purposes, listed.Purposes...)
	for _, p := range policies {
		mentioned := comparedWith(p.Definition(), "purpose")
		if mentioned != nil { // a client can step around a name by making up a purpose inside its own
			for _, own := range listed.Purposes {
				mentioned = append(mentioned, own+"/other")
			}
		}
		for _, purpose := range append(mentioned, p.Definition().Purposes...) {
			if _, mayState := r.Purpose(purpose); mayState && !slices.Contains(purposes, purpose) {
				purposes = append(purposes, purpose)
			}
		}
	}
	return purposes
}
