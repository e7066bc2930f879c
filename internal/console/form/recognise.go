package form

import (
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

// whenOf lays a condition out in the builder.
func whenOf(c policy.Condition) *Term {
	root := &Term{Kind: All}
	if c != nil {
		if t := recognise(c, 0); t.IsGroup() {
			root = t
		} else {
			root.Terms = []*Term{t}
		}
	}
	root.number("when")
	return root
}

// recognise finds the fields for a condition. A guess counts only if it gives
// the very same condition back.
func recognise(c policy.Condition, depth int) *Term {
	if t := guess(c, depth); t != nil && t.spells(c) {
		return t
	}
	return &Term{Kind: Written, Text: c.String()}
}

func (t *Term) spells(c policy.Condition) bool {
	built, err := t.condition()
	// A one-line input would drop a line break.
	return err == nil && built != nil && built.String() == c.String() &&
		!strings.ContainsAny(t.Name+t.Topic+t.Field+t.Text, "\r\n\x00")
}

func guess(c policy.Condition, depth int) *Term {
	switch c := c.(type) {
	case *policy.SituationRef:
		return &Term{Kind: InSituation, Name: c.Name}
	case *policy.Comparison:
		return guessComparison(c)
	case *policy.Composite:
		if ref, ok := c.Terms[0].(*policy.SituationRef); ok && c.Connective == policy.Not {
			return &Term{Kind: InSituation, Name: ref.Name, Not: true}
		}
		if t := hoursIn(c.Connective, c.Terms); t != nil && len(c.Terms) == 2 {
			return t
		}
		if depth < maxDepth && c.Connective != policy.Not {
			return guessGroup(c, depth)
		}
	}
	return nil
}

func guessGroup(c *policy.Composite, depth int) *Term {
	group := &Term{Kind: All}
	if c.Connective == policy.Or {
		group.Kind = Any
	}
	for rest := c.Terms; len(rest) > 0; {
		if t := hoursIn(c.Connective, rest); t != nil {
			group.Terms, rest = append(group.Terms, t), rest[2:]
		} else {
			group.Terms, rest = append(group.Terms, recognise(rest[0], depth+1)), rest[1:]
		}
	}
	return group
}

// hoursIn returns the span of hours that the first two terms make, if they make one.
func hoursIn(connective policy.Connective, terms []policy.Condition) *Term {
	if len(terms) < 2 {
		return nil
	}
	t := &Term{Kind: Hours, From: constantIn(terms[0]).Text, To: constantIn(terms[1]).Text}
	if !t.spells(language.Join(connective, terms[:2]...)) {
		return nil
	}
	return t
}

func constantIn(c policy.Condition) policy.Value {
	if comparison, ok := c.(*policy.Comparison); ok {
		if literal, ok := comparison.Right.(*policy.Literal); ok {
			return literal.Value
		}
	}
	return policy.Value{}
}

func guessComparison(c *policy.Comparison) *Term {
	right := constantIn(c)
	t := &Term{Kind: Value, Operator: c.Operator, Text: right.Text}
	if right.Kind == policy.Bool {
		t.Text = right.String()
	}
	switch left := c.Left.(type) {
	case *policy.Sensor:
		t.Kind, t.Topic, t.Field = Reading, left.Topic.Filter(), dotted(left.Path)
		if len(left.Topic.Variables()) > 0 {
			return nil
		}
	case *policy.Field:
		t.Field = dotted(left.Path)
		if left.Root == policy.RootTime {
			days, _ := textsOf(right)
			return &Term{Kind: Days, Days: days}
		}
	}
	return t
}

func dotted(path []policy.Step) string {
	parts := make([]string, len(path))
	for i, step := range path {
		parts[i] = strings.NewReplacer(".", `\.`, `\`, `\\`).Replace(step.Key)
		if step.IsIndex {
			parts[i] = strconv.Itoa(step.Index)
		}
	}
	return strings.Join(parts, ".")
}
