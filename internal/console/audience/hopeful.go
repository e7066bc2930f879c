package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/policy"
)

// hopeful returns a model in which everything that can change from one message
// to the next turns out in the requester's favour. Whoever is denied under it
// is always denied.
func hopeful(m *policy.Model) *policy.Model {
	best := *m
	best.Tests, best.Policies = nil, make([]*policy.Policy, len(m.Policies))
	for i, p := range m.Policies {
		changed := *p
		if p.When != nil {
			changed.When = assume(p.When, !p.Deny)
		}
		if !p.Deny {
			changed.Topics = forAnyClientID(p.Topics)
		}
		best.Policies[i] = &changed
	}
	return &best
}

// assume replaces what can change in c so as to bring c nearest to the wanted value.
func assume(c policy.Condition, wanted bool) policy.Condition {
	group, ok := c.(*policy.Composite)
	if !ok {
		if isSteady(c) {
			return c
		}
		return &policy.Check{Operand: &policy.Literal{Value: policy.Value{Kind: policy.Bool, Bool: wanted}}}
	}
	changed := &policy.Composite{Connective: group.Connective, Pos: group.Pos}
	for _, term := range group.Terms {
		changed.Terms = append(changed.Terms, assume(term, wanted != (group.Connective == policy.Not)))
	}
	return changed
}

// isSteady reports whether a simple condition is settled by who asks for which topic, and what for.
func isSteady(c policy.Condition) bool {
	if _, ok := c.(*policy.SituationRef); ok || readsConnection(c) {
		return false
	}
	steady := []policy.Root{policy.RootRequester, policy.RootEntity, policy.RootTopic, policy.RootPurpose}
	for o := range policy.Operands(c) {
		switch o := o.(type) {
		case *policy.Sensor:
			return false
		case *policy.Field:
			if !slices.Contains(steady, o.Root) && o.String() != "message.topic" {
				return false
			}
		}
	}
	return true
}

func readsConnection(c policy.Condition) bool {
	for o := range policy.Operands(c) {
		if f, ok := o.(*policy.Field); ok && f.Root == policy.RootRequester && (f.Name == "ip" || f.Name == "tls" || f.Name == "client_id") {
			return true
		}
	}
	return false
}

// forAnyClientID widens patterns as a client can, by choosing its id.
func forAnyClientID(patterns []policy.Pattern) []policy.Pattern {
	widened := slices.Clone(patterns)
	for i, p := range widened {
		widened[i].Levels = slices.Clone(p.Levels)
		for j, level := range p.Levels {
			if slices.Contains(policy.Pattern{Levels: []policy.Level{level}}.Variables(), "client_id") {
				widened[i].Levels[j] = policy.Level{Kind: policy.LevelAny}
			}
		}
	}
	return widened
}
