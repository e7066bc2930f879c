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

// Directory is a set of rules, prepared for asking about everyone. It does not change.
type Directory struct {
	*ruleset.Rules
	atBest   *eval.Set
	listed   map[string]*policy.Requester
	resolved map[string]*eval.Requester // the listed ones, under atBest
}

// NewDirectory prepares the rules.
func NewDirectory(rules *ruleset.Rules, o eval.Options) (*Directory, error) {
	atBest, err := eval.Compile(hopeful(rules.Model), o)
	if err != nil {
		return nil, err
	}
	d := &Directory{Rules: rules, atBest: atBest, listed: map[string]*policy.Requester{}, resolved: map[string]*eval.Requester{}}
	for _, r := range rules.Model.Requesters {
		d.listed[r.Name], d.resolved[r.Name] = r, atBest.Requester(eval.Client{Name: r.Name})
	}
	return d, nil
}

// Requester returns what the files say about a name, or nil.
func (d *Directory) Requester(name string) *policy.Requester { return d.listed[name] }

// namedIn returns the names that a policy compares the requester's with. They
// may be neither listed nor in the password file, and log in by certificate.
func namedIn(p *policy.Policy) (names []string) {
	for c := range policy.Conditions(p.When) {
		comparison, ok := c.(*policy.Comparison)
		if !ok || comparison.Operator != policy.Equal && comparison.Operator != policy.In {
			continue
		}
		for _, sides := range [][2]policy.Operand{{comparison.Left, comparison.Right}, {comparison.Right, comparison.Left}} {
			if constant, ok := sides[1].(*policy.Literal); ok && sides[0].String() == "requester.name" {
				for _, v := range append([]policy.Value{constant.Value}, constant.Value.List...) {
					if v.Text != "" {
						names = append(names, v.Text)
					}
				}
			}
		}
	}
	return names
}

// purposes returns all that are worth trying for a requester under these policies.
func (d *Directory) purposes(r *eval.Requester, policies []*eval.Policy) []string {
	purposes := []string{""}
	if listed := d.listed[r.Name]; listed != nil && len(listed.Purposes) > 0 {
		purposes = append(purposes, listed.Purposes...)
		for _, p := range policies {
			for _, purpose := range p.Definition().Purposes {
				if _, mayState := r.Purpose(purpose); mayState && !slices.Contains(purposes, purpose) {
					purposes = append(purposes, purpose)
				}
			}
		}
	}
	return purposes
}
