package wording

import (
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

var opposites = map[policy.Operator]policy.Operator{
	policy.Equal: policy.NotEqual, policy.NotEqual: policy.Equal, policy.In: policy.NotIn, policy.NotIn: policy.In,
	policy.Less: policy.GreaterOrEqual, policy.GreaterOrEqual: policy.Less,
	policy.Greater: policy.LessOrEqual, policy.LessOrEqual: policy.Greater,
}

// negation says when a condition is false.
func negation(c policy.Condition) string {
	switch c := c.(type) {
	case *policy.SituationRef:
		return "“" + Words(c.Name) + "” is off"
	case *policy.Comparison:
		if opposite, ok := opposites[c.Operator]; ok {
			return comparison(&policy.Comparison{Left: c.Left, Operator: opposite, Right: c.Right})
		}
	case *policy.Check:
		return negatedCheck(c.Operand)
	case *policy.Composite:
		if c.Connective == policy.Not {
			return Condition(c.Terms[0])
		}
		flipped := &policy.Composite{Connective: policy.And}
		if c.Connective == policy.And {
			flipped.Connective = policy.Or
		}
		for _, term := range c.Terms {
			flipped.Terms = append(flipped.Terms, &policy.Composite{Connective: policy.Not, Terms: []policy.Condition{term}})
		}
		return composite(flipped)
	}
	return "it is not so that (" + Condition(c) + ")"
}

func negatedCheck(o policy.Operand) string {
	clause := check(o)
	if network, ok := strings.CutPrefix(clause, "they are inside "); ok {
		return "they are outside " + network
	}
	if rest, ok := strings.CutPrefix(clause, "they are "); ok {
		return "they are not " + rest
	}
	at := strings.LastIndex(clause, " is ") + len(" is ") // every other clause of check has one
	return clause[:at] + "not " + clause[at:]
}
