package lint

import (
	"slices"

	"github.com/mqttguard/mqttguard/policy"
)

func (c *checker) locationWithoutKeep(p *policy.Policy) {
	find := func(kind string) int {
		return slices.IndexFunc(p.Constraints, func(k policy.Constraint) bool { return k.Kind == kind })
	}
	if i := find("location"); i >= 0 && find("keep") < 0 {
		c.warnf(p.Constraints[i].Pos, `"location" without "keep": other fields, such as a network's or a region's name, can give the place away; list the fields to keep`)
	}
}

func (c *checker) grantByClientID(p *policy.Policy) {
	if p.Deny || len(p.Purposes) > 0 { // only those it is listed for can state a purpose
		return
	}
	anyone, byID := openness(p.When, false)
	for _, t := range p.Topics {
		variables := t.Variables()
		byID = byID || anyone && slices.Contains(variables, "client_id") && !slices.Contains(variables, "requester")
	}
	if byID {
		c.warnf(p.Pos, "policy %q grants by client id alone, and any client can choose any id; test requester.name or an attribute too", p.Name)
	}
}

// openness reports whether a condition can hold for someone who has proved
// nothing about who they are, and whether the client id has a part in that.
func openness(c policy.Condition, negated bool) (anyone, byID bool) {
	composite, ok := c.(*policy.Composite)
	if !ok {
		return leafOpenness(c, negated)
	}
	if composite.Connective == policy.Not {
		return openness(composite.Terms[0], !negated)
	}
	needsAll := (composite.Connective == policy.And) != negated
	for _, term := range composite.Terms {
		open, id := openness(term, negated)
		if needsAll && !open {
			return false, false
		}
		anyone, byID = anyone || open, byID || id
	}
	return anyone, byID
}

func leafOpenness(c policy.Condition, negated bool) (anyone, byID bool) {
	if comparison, ok := c.(*policy.Comparison); ok && (comparison.Operator == policy.NotEqual || comparison.Operator == policy.NotIn) {
		negated = !negated
	}
	identifies := false
	for o := range policy.Operands(c) {
		switch o := o.(type) {
		case *policy.Field:
			if o.Root == policy.RootRequester {
				byID = byID || o.Name == "client_id"
				// Excluding one name leaves all others, but even a negated attribute must be there.
				identifies = identifies || o.IsAttribute() || !negated && (o.Name == "name" || o.Name == "ip")
			}
		case *policy.Sensor:
			identifies = identifies || slices.Contains(o.Topic.Variables(), "requester")
		}
	}
	return !identifies, !identifies && byID
}
