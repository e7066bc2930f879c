package form

import (
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

// TermKind says which of a Term's fields count.
type TermKind string

// The kinds of term, with their fields.
const (
	All         TermKind = "all"       // Terms
	Any         TermKind = "any"       // Terms
	InSituation TermKind = "situation" // Name, Not
	Hours       TermKind = "hours"     // From, To
	Days        TermKind = "days"      // Days
	Value       TermKind = "value"     // Field, Operator, Text
	Reading     TermKind = "reading"   // Topic, Field, Operator, Text
	Written     TermKind = "custom"    // Text, an expression
)

var termKinds = []TermKind{All, Any, InSituation, Hours, Days, Value, Reading, Written}

// Term is a node in the condition builder.
type Term struct {
	Path string // names its inputs, as in "when.0.2"
	Kind TermKind

	Terms        []*Term
	Name         string
	Not          bool
	From, To     string
	Days         []string
	Topic, Field string
	Operator     policy.Operator
	Text         string
}

// IsGroup reports whether t holds other terms.
func (t *Term) IsGroup() bool { return t.Kind == All || t.Kind == Any }

// CanNest reports whether a group may be added to t.
func (t *Term) CanNest() bool { return strings.Count(t.Path, ".") < maxDepth-1 }

// decodeWhen reads the builder's inputs, and carries out the button that was pressed.
func decodeWhen(v url.Values) *Term {
	root := decodeTerm(v, "when", 0)
	if !root.IsGroup() {
		root.Kind = All
	}
	root.number("when")
	return root
}

func decodeTerm(v url.Values, path string, depth int) *Term {
	get := func(key string) string { return v.Get(path + "." + key) }
	t := &Term{
		Kind: TermKind(get("kind")), Name: get("name"), Not: get("not") != "", From: get("from"), To: get("to"),
		Days: v[path+".day"], Topic: get("topic"), Field: get("field"), Operator: policy.Operator(get("operator")), Text: get("text"),
	}
	// Too deep a group is left empty, which is a mistake that the form reports.
	for i := 0; depth <= maxDepth; i++ {
		child := path + "." + strconv.Itoa(i)
		if !v.Has(child + ".kind") {
			break
		}
		if v.Get("remove") != child {
			t.Terms = append(t.Terms, decodeTerm(v, child, depth+1))
		}
	}
	if at, kind, _ := strings.Cut(v.Get("add"), " "); at == path && len(t.Terms) < maxTerms && slices.Contains(termKinds, TermKind(kind)) {
		t.Terms = append(t.Terms, &Term{Kind: TermKind(kind), From: "08:00", To: "18:00", Operator: policy.Greater})
	}
	return t
}

func (t *Term) number(path string) {
	t.Path = path
	for i, term := range t.Terms {
		term.number(path + "." + strconv.Itoa(i))
	}
}

// condition is nil for a group without terms.
func (t *Term) condition() (policy.Condition, error) {
	switch t.Kind {
	case All:
		return t.group(policy.And)
	case Any:
		return t.group(policy.Or)
	case InSituation:
		return t.situation()
	case Hours:
		return t.hours()
	case Days:
		if len(t.Days) == 0 {
			return nil, InputError("Choose at least one day.")
		}
		return compare(weekday, policy.In, listOf(t.Days)), nil
	case Value, Reading:
		return t.comparison()
	default:
		return expression(t.Text)
	}
}

func (t *Term) group(connective policy.Connective) (policy.Condition, error) {
	var terms []policy.Condition
	for _, term := range t.Terms {
		c, err := term.condition()
		if err != nil {
			return nil, err
		}
		if c == nil {
			return nil, InputError("A group of conditions is empty. Add one, or remove the group.")
		}
		terms = append(terms, c)
	}
	return language.Join(connective, terms...), nil
}

func (t *Term) situation() (policy.Condition, error) {
	if t.Name == "" {
		return nil, InputError("Choose a situation.")
	}
	ref := &policy.SituationRef{Name: t.Name}
	if t.Not {
		return &policy.Composite{Connective: policy.Not, Terms: []policy.Condition{ref}}, nil
	}
	return ref, nil
}

var (
	clock     = &policy.Field{Root: policy.RootTime, Name: "clock"}
	weekday   = &policy.Field{Root: policy.RootTime, Name: "weekday"}
	timeOfDay = regexp.MustCompile(`^([01][0-9]|2[0-3]):[0-5][0-9]$`)
)

func (t *Term) hours() (policy.Condition, error) {
	if !timeOfDay.MatchString(t.From) || !timeOfDay.MatchString(t.To) || t.From == t.To {
		return nil, InputError("Give two different times of day, such as 08:00 and 18:00.")
	}
	connective := policy.And
	if t.From > t.To { // over midnight
		connective = policy.Or
	}
	return language.Join(connective,
		compare(clock, policy.GreaterOrEqual, policy.StringValue(t.From)),
		compare(clock, policy.Less, policy.StringValue(t.To)),
	), nil
}

// Operators are those that the builder offers.
var Operators = []policy.Operator{
	policy.Greater, policy.GreaterOrEqual, policy.Less, policy.LessOrEqual, policy.Equal, policy.NotEqual,
}

func (t *Term) comparison() (policy.Condition, error) {
	text := strings.TrimSpace(t.Text)
	if text == "" || !slices.Contains(Operators, t.Operator) {
		return nil, InputError("Say which value to compare with.")
	}
	var left policy.Operand = &policy.Field{Root: policy.RootPayload, Path: steps(t.Field)}
	if t.Kind == Reading {
		topic, err := policy.ParsePattern(policy.Escape(t.Topic))
		if err != nil {
			return nil, InputError("Choose whose reading to compare.")
		}
		left = &policy.Sensor{Topic: topic, Path: steps(t.Field)}
	}
	return compare(left, t.Operator, constant(text)), nil
}

func constant(text string) policy.Value {
	if number, err := strconv.ParseFloat(text, 64); err == nil && jsonNumber.MatchString(text) {
		return policy.Value{Kind: policy.Number, Number: number, Text: text}
	}
	if text == "true" || text == "false" {
		return policy.Value{Kind: policy.Bool, Bool: text == "true"}
	}
	return policy.StringValue(text)
}

var pathStep = regexp.MustCompile(`(\\.|[^.])+`)

// steps reads a dotted path, in which a number picks an element of a list.
func steps(dotted string) []policy.Step {
	var path []policy.Step
	for _, step := range pathStep.FindAllString(strings.TrimSpace(dotted), -1) {
		if index, err := strconv.ParseUint(step, 10, 16); err == nil {
			path = append(path, policy.Step{Index: int(index), IsIndex: true})
		} else {
			path = append(path, policy.Step{Key: strings.NewReplacer(`\.`, ".", `\*`, "*", `\[`, "[", `\$`, "$", `\\`, `\`).Replace(step)})
		}
	}
	return path
}

func expression(text string) (policy.Condition, error) {
	c, err := policy.ParseCondition(text)
	if err != nil {
		return nil, InputError("A written condition has a mistake: " + err.Error())
	}
	return c, nil
}

// Sensors returns the topics that t and the terms inside it read.
func (t *Term) Sensors() []string {
	topics := []string{t.Topic}
	for _, term := range t.Terms {
		topics = append(topics, term.Sensors()...)
	}
	return distinct(topics)
}
