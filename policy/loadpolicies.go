package policy

import (
	"fmt"
	"slices"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/internal/rules/language"
)

func (f *fileLoader) situation(item Item, n *node) {
	var y situationYAML
	f.yaml.DecodeAs(item.Name, n, &y)
	f.require(item.Pos, fmt.Sprintf("situation %q", item.Name), n, "when")
	f.refuseEmpty(n, "when")
	item.Description = y.Description
	s := &Situation{Item: item, When: f.when(y.When), For: y.For, Hold: y.Hold}

	// A situation has its state whether or not anyone asks, so it knows of no request.
	const advice = "it reads only sensors, the time, context and other situations, so put this into the policy"
	for o := range Operands(s.When) {
		switch o := o.(type) {
		case *Field:
			if o.Root != RootTime && o.Root != RootContext {
				f.errorf(o.Pos, "a situation cannot read %s; %s", o, advice)
			}
		case *Call:
			if language.IsReadable(o) {
				f.errorf(o.Pos, "a situation cannot ask what a requester may read; %s", advice)
			}
		case *Sensor:
			if slices.Contains(o.Topic.Variables(), language.RequesterVariable) {
				f.errorf(o.Topic.Pos, "a situation cannot use {requester}; it is the same for everyone who asks, so put this into the policy")
			}
		}
	}
	if define(f.loader, "situation", f.scope.situations, s) {
		f.model.Situations = append(f.model.Situations, s)
	}
}

func (f *fileLoader) policy(item Item, n *node) {
	var y policyYAML
	f.yaml.DecodeAs(item.Name, n, &y)
	f.refuseEmpty(n, "data", "entities", "topics", "access", "purposes", "when", "constraints", "covered")
	if n.Kind == yamlfile.Mapping && !hasKeyLike(n, "data", "entities", "topics") {
		f.errorf(item.Pos, `policy %q needs "data", "entities" or "topics"; write topics: "#" if it is for everything`, item.Name)
	}
	item.Description = y.Description
	p := &Policy{
		Item:        item,
		Deny:        f.choice("effect", y.Effect, "allow", "deny") == "deny",
		Priority:    int(y.Priority.Value),
		Data:        each(y.Data, f.name),
		Topics:      f.patterns(y.Topics, f.checkPolicyPattern),
		Access:      slices.Compact(slices.Sorted(slices.Values(each(y.Access, f.access)))),
		Purposes:    each(y.Purposes, f.purpose),
		When:        f.when(y.When),
		Constraints: f.constraints(y.Constraints),
	}
	if len(p.Access) == 0 {
		p.Access = []Access{Read}
	}
	f.period(p, &y)
	f.covered(p, y.Covered)
	if p.Deny && len(p.Constraints) > 0 {
		f.errorf(p.Constraints[0].Pos, "a policy that denies delivers nothing to constrain; remove the constraints, or the effect")
	}
	if f.owner != "" && (p.Priority < 0 || p.Priority > MaxOwnerPriority) {
		f.errorf(y.Priority.Pos, "an owner's policy has a priority from 0 to %d", MaxOwnerPriority)
	}
	if define(f.loader, "policy", f.scope.policies, p) {
		f.references[&p.Item] = references{entities: y.Entities, kinds: y.Data}
		f.model.Policies = append(f.model.Policies, p)
	}
}

func (f *fileLoader) checkPolicyPattern(p Pattern) bool {
	known := []string{language.RequesterVariable, language.ClientIDVariable}
	for _, variable := range p.Variables() {
		if !slices.Contains(known, variable) {
			hint := diag.DidYouMean(variable, known)
			if hint == "" {
				hint = `; write "+" for any level`
			}
			f.errorf(p.Pos, "a policy's topics know {requester} and {client_id}, but not {%s}%s", variable, hint)
			return false
		}
	}
	return true
}

// when reads one expression, or a list of them that must all hold.
func (f *fileLoader) when(n *node) Condition {
	if n == nil {
		return nil
	}
	var terms []Condition
	for _, expression := range n.List() {
		var text string
		if !f.yaml.DecodeAs("when", expression, &text) {
			continue
		}
		terms = append(terms, language.ParseConditionAt(text, f.yaml.Locate(expression), f.errorf))
	}
	all := language.Join(And, terms...)
	if group, ok := all.(*Composite); ok && group.Connective == And {
		group.Pos = n.Pos
	}
	return all
}

func (f *fileLoader) constraints(n *node) []Constraint {
	if n == nil {
		return nil
	}
	var constraints []Constraint
	for _, step := range n.List() {
		switch {
		case step.Kind == yamlfile.Null:
			f.yaml.Missing("constraints", step)
		case len(step.Pairs) == 0:
			f.errorf(step.Pos, `a constraint is a kind with its parameters, as in "- round: {field: bpm, step: 10}"`)
		case len(step.Pairs) > 1:
			second := step.Pairs[1].Key
			f.errorf(second.Pos, `start %q with "- " if it is another constraint, or indent it further if it belongs to %q`, second.Text, step.Pairs[0].Key.Text)
		case step.Pairs[0].Value.Kind == yamlfile.Null:
			f.yaml.Missing(step.Pairs[0].Key.Text, step.Pairs[0].Value)
		default:
			constraints = append(constraints, f.constraint(step.Pairs[0].Key, step.Pairs[0].Value))
		}
	}
	return constraints
}

func (f *fileLoader) constraint(kind, params *node) Constraint {
	c := Constraint{Kind: kind.Text, Params: appendJSON(nil, params, true), Pos: kind.Pos}
	if len(params.Pairs) > 0 {
		c.Keys = make(map[string]Pos, len(params.Pairs))
	}
	for _, pair := range params.Pairs {
		c.Keys[pair.Key.Text] = pair.Key.Pos
		if pair.Value.Kind == yamlfile.Null && pair.Value.Text == "" {
			f.yaml.Missing(pair.Key.Text, pair.Value)
		}
	}
	return c
}
