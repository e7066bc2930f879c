package language

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

func (c *Comparison) String() string {
	operator := string(c.Operator)
	if c.Operator != NotIn && !slices.Contains(operators, c.Operator) {
		operator = Quote(operator) // whatever it is, it must not parse
	}
	return c.Left.String() + " " + operator + " " + c.Right.String()
}

func (c *Check) String() string { return c.Operand.String() }

func (c *SituationRef) String() string { return "situation" + member(c.Name) }

func (c *Composite) String() string {
	terms := make([]string, len(c.Terms))
	for i, term := range c.Terms {
		terms[i] = term.String()
		if c.parenthesizes(term) {
			terms[i] = "(" + terms[i] + ")"
		}
	}
	if c.Connective == Not {
		return "not " + strings.Join(terms, " ")
	}
	return strings.Join(terms, " "+string(c.Connective)+" ")
}

// parenthesizes also sets off an "and" inside an "or", which readers often get wrong.
func (c *Composite) parenthesizes(term Condition) bool {
	switch term := term.(type) {
	case *Comparison:
		return c.Connective == Not
	case *Composite:
		return term.Connective != Not
	}
	return false
}

func (o *Literal) String() string { return o.Value.String() }

func (o *Field) String() string {
	if o.Root == RootPayload || o.Root == RootPurpose {
		return string(o.Root) + pathString(o.Path)
	}
	return string(o.Root) + member(o.Name) + pathString(o.Path)
}

func (o *Sensor) String() string {
	return "sensor(" + Quote(o.Topic.String()) + ")" + pathString(o.Path)
}

func (o *Window) String() string {
	return string(o.Function) + "(" + o.Sensor.String() + ", " + Quote(DurationString(o.Length)) + ")"
}

func (o *Call) String() string {
	args := make([]string, len(o.Args))
	for i, arg := range o.Args {
		args[i] = arg.String()
	}
	return string(o.Function) + "(" + strings.Join(args, ", ") + ")"
}

func pathString(path []Step) string {
	var b strings.Builder
	for _, step := range path {
		if step.IsIndex {
			b.WriteString("[" + strconv.Itoa(step.Index) + "]")
		} else {
			b.WriteString(member(step.Key))
		}
	}
	return b.String()
}

func member(name string) string {
	// The lexer joins "not" with an operator that follows it.
	if IsIdentifier(name) && name != "not" {
		return "." + name
	}
	return "[" + Quote(name) + "]"
}

// DurationString uses the largest unit that divides d: "5m" rather than "5m0s".
func DurationString(d time.Duration) string {
	for _, unit := range []struct {
		name   string
		length time.Duration
	}{{"d", 24 * time.Hour}, {"h", time.Hour}, {"m", time.Minute}, {"s", time.Second}} {
		if d%unit.length == 0 {
			return strconv.FormatInt(int64(d/unit.length), 10) + unit.name
		}
	}
	return d.String()
}
