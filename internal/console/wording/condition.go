package wording

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// Condition says when a condition holds, as a clause.
func Condition(c policy.Condition) string {
	switch c := c.(type) {
	case *policy.SituationRef:
		return "“" + Words(c.Name) + "” is on"
	case *policy.Comparison:
		return comparison(c)
	case *policy.Check:
		return check(c.Operand)
	case *policy.Composite:
		return composite(c)
	}
	return ""
}

func composite(c *policy.Composite) string {
	if c.Connective == policy.Not {
		return negation(c.Terms[0])
	}
	var clauses []string
	for i := 0; i < len(c.Terms); i++ {
		term, rest := c.Terms[i], c.Terms[i+1:]
		if span := hours(c.Connective, term, rest); span != "" {
			clauses = append(clauses, span)
			i++
		} else if c.Connective != policy.And || !guards(term, rest) {
			clauses = append(clauses, inner(term))
		}
	}
	return strings.Join(clauses, " "+string(c.Connective)+" ")
}

func inner(c policy.Condition) string {
	text := Condition(c)
	if group, ok := c.(*policy.Composite); ok && group.Connective == policy.Not {
		if negated, ok := group.Terms[0].(*policy.Composite); ok && negated.Connective != policy.Not {
			return "(" + text + ")"
		}
	} else if ok {
		first, rest := group.Terms[0], group.Terms[1:]
		if len(rest) > 1 || hours(group.Connective, first, rest) == "" && (group.Connective != policy.And || !guards(first, rest)) {
			return "(" + text + ")"
		}
	}
	return text
}

// guards reports whether c only checks that the next comparison has its operand.
func guards(c policy.Condition, rest []policy.Condition) bool {
	if len(rest) == 0 {
		return false
	}
	next, ok := rest[0].(*policy.Comparison)
	return ok && (c.String() == "has("+next.Left.String()+")" || c.String() == "has("+next.Right.String()+")")
}

// hours words two comparisons that together make a span of the day.
func hours(connective policy.Connective, first policy.Condition, rest []policy.Condition) string {
	if len(rest) == 0 {
		return ""
	}
	from, isStart := strings.CutPrefix(first.String(), `time.clock >= "`)
	to, isEnd := strings.CutPrefix(rest[0].String(), `time.clock < "`)
	const length = len(`08:00"`)
	if !isStart || !isEnd || len(from) != length || len(to) != length || (from < to) != (connective == policy.And) {
		return ""
	}
	return "it is between " + from[:length-1] + " and " + to[:length-1]
}

var relations = map[policy.Operator]string{
	policy.Equal: "is", policy.NotEqual: "is not", policy.Less: "is below", policy.LessOrEqual: "is at most",
	policy.Greater: "is above", policy.GreaterOrEqual: "is at least", policy.In: "is in", policy.NotIn: "is not in",
	policy.Contains: "contains", policy.StartsWith: "starts with", policy.EndsWith: "ends with", policy.Matches: "matches",
}

var timeRelations = map[policy.Operator]string{
	policy.Less: "is before", policy.LessOrEqual: "is not after", policy.Greater: "is after", policy.GreaterOrEqual: "is not before",
}

// Relation says what an operator tests.
func Relation(o policy.Operator) string { return relations[o] }

func comparison(c *policy.Comparison) string {
	left, relation, right := operand(c.Left), relations[c.Operator], operand(c.Right)
	attribute, isField := c.Right.(*policy.Field)
	if isField && attribute.Root == policy.RootRequester && left == "you" && c.Operator == policy.In {
		if relation, ok := strings.CutSuffix(attribute.Name, "_of"); ok && attribute.Path == nil {
			return "they are your " + Words(relation)
		}
		return right + " includes you"
	}
	if field, ok := c.Left.(*policy.Field); ok && field.Root == policy.RootTime {
		relation = cmp.Or(timeRelations[c.Operator], relation)
		if constant, ok := c.Right.(*policy.Literal); ok && field.Name == "weekday" {
			right = days(constant.Value)
		}
	}
	if constant, ok := c.Right.(*policy.Literal); ok && constant.Value.Kind == policy.List {
		relation = strings.TrimSuffix(relation, " in")
	}
	if left == "their name" && strings.HasPrefix(relation+" ", "is ") {
		return "they are" + strings.TrimPrefix(relation, "is") + " " + right
	}
	if left == "you" {
		left = "your name"
	}
	return left + " " + relation + " " + right
}

// Weekdays are the days as conditions spell them, and as people do.
var Weekdays = [][2]string{
	{"mon", "Monday"}, {"tue", "Tuesday"}, {"wed", "Wednesday"}, {"thu", "Thursday"},
	{"fri", "Friday"}, {"sat", "Saturday"}, {"sun", "Sunday"},
}

func days(v policy.Value) string {
	if v.Kind == policy.List {
		return List(each(v.List, days), "or")
	}
	if at := slices.IndexFunc(Weekdays, func(day [2]string) bool { return day[0] == v.Text }); at >= 0 {
		return Weekdays[at][1]
	}
	return value(v)
}

func check(o policy.Operand) string {
	call, _ := o.(*policy.Call)
	switch {
	case o.String() == "requester.tls":
		return "their connection is encrypted"
	case o.String() == "has(requester.name)":
		return "they are logged in"
	case call != nil && call.Function == policy.Has:
		return operand(call.Args[0]) + " is known"
	case call != nil && call.Function == policy.CIDR && call.Args[0].String() == "requester.ip":
		return "they are inside the network " + operand(call.Args[1])
	case call != nil && call.Function == policy.CIDR:
		return operand(call.Args[0]) + " is in the network " + operand(call.Args[1])
	}
	return operand(o) + " is true"
}

// During words the situations of an entry in the activity record. Most names, such as "asleep", take no article.
func During(situations string) string {
	for _, connective := range []string{" or ", " and "} {
		if parts := strings.Split(situations, connective); len(parts) > 1 {
			return strings.Join(each(parts, During), connective)
		}
	}
	if situations == "emergency" || situations == "alarm" {
		return "an " + situations
	}
	return "“" + Words(situations) + "”"
}
