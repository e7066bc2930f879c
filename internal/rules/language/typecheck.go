package language

import (
	"net/netip"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

var RequesterKinds = []string{"user", "application", "thing"}

// kindOf returns the type of an operand, if it is known before a message comes.
func kindOf(o Operand) (ValueKind, bool) {
	switch o := o.(type) {
	case *Literal:
		return o.Value.Kind, true
	case *Field:
		if o.Root == RootTopic || o.Root == RootPurpose {
			return String, true
		}
		kind, builtin := builtinFields[o.Root][o.Name]
		return kind, builtin
	case *Window:
		return Number, true
	case *Call:
		if o.Function == Has || o.Function == CIDR || o.Function == Readable {
			return Bool, true
		}
		return Number, true
	}
	return Null, false
}

// mayBe reports whether an operand can have a type. Text may spell a number.
func mayBe(o Operand, want ValueKind) bool {
	kind, known := kindOf(o)
	if literal, ok := o.(*Literal); ok && kind == String && want == Number {
		_, err := strconv.ParseFloat(literal.Value.Text, 64)
		return err == nil
	}
	return !known || kind == want || kind == String && want == Number
}

func quotedHint(o Operand) string {
	if literal, ok := o.(*Literal); ok && literal.Value.Kind == String {
		return ", or take away the quotes around it"
	}
	return ""
}

// checkComparison refuses a comparison that could never be true or false.
func (p *conditionParser) checkComparison(c *Comparison) {
	switch c.Operator {
	case Matches:
		if pattern, ok := c.Right.(*Literal); !ok || pattern.Value.Kind != String {
			p.errorf(c.Pos, `"matches" needs a regular expression in quotes on its right`)
		} else if _, err := syntax.Parse(pattern.Value.Text, syntax.Perl); err != nil {
			p.errorf(pattern.Pos, "%v", err)
		}
	case StartsWith, EndsWith:
		if !mayBe(c.Right, String) {
			p.errorf(c.Pos, "%q needs text on its right; put %s in quotes", c.Operator, c.Right)
		}
	case In, NotIn:
		if !mayBe(c.Right, List) {
			p.errorf(c.Pos, `%q needs a list on its right, as in ["a", "b"]; "contains" looks inside text`, c.Operator)
		}
		p.respell(c.Left, c.Right)
		p.respellAddresses(c.Left, c.Right)
	case Contains:
		p.respell(c.Right, c.Left)
	case Equal, NotEqual:
		p.checkEquality(c, c.Left, c.Right)
		p.checkEquality(c, c.Right, c.Left)
	default:
		p.checkOrder(c, c.Left, c.Right)
		p.checkOrder(c, c.Right, c.Left)
	}
}

func (p *conditionParser) checkEquality(c *Comparison, o, other Operand) {
	kind, known := kindOf(o)
	literal, isLiteral := other.(*Literal)
	switch {
	case !known || !isLiteral:
	case literal.Value.Kind == List && kind != List:
		p.errorf(c.Pos, `%s is not a list; use "in" to ask whether it is one of several`, o)
	case kind == Bool && !mayBe(other, Bool):
		p.errorf(literal.Pos, "%s is true or false, written without quotes", o)
	case kind == Number && !mayBe(other, Number):
		p.errorf(literal.Pos, "%s is a number, and %s is not", o, other)
	default:
		p.respell(o, other)
		if literal.Value.Kind != Null {
			p.respellAddresses(o, other)
		}
	}
}

func (p *conditionParser) checkOrder(c *Comparison, o, other Operand) {
	field, _ := o.(*Field)
	switch kind, _ := kindOf(o); {
	case field != nil && field.Root == RootTime && field.Name == "weekday":
		p.errorf(c.Pos, `weekdays have no order; list them, as in time.weekday in ["sat", "sun"]`)
	case !mayBe(o, Number) && !mayBe(o, String):
		p.errorf(c.Pos, "%q orders numbers and text, and %s is neither", c.Operator, o)
	case kind == Number && !mayBe(other, Number):
		p.errorf(c.Pos, "%s is a number, and %s is not", o, other)
	default:
		p.respell(o, other)
	}
}

// respell brings the constants that a field is compared with into the field's
// own spelling. As text, "9:00" would come after "23:00".
func (p *conditionParser) respell(o, other Operand) {
	if field, ok := o.(*Field); ok {
		p.respellBy(spellings[string(field.Root)+"."+field.Name], field, other)
	}
}

// respellAddresses is respell where a whole address is meant, and not a part of its text.
func (p *conditionParser) respellAddresses(o, other Operand) {
	if field, ok := o.(*Field); ok && field.Root == RootRequester && field.Name == "ip" {
		p.respellBy(spellAddress, field, other)
	}
}

func spellAddress(text string) (spelled, hint string) {
	address, err := netip.ParseAddr(text)
	if err != nil {
		return "", `; write one address, or for a network cidr(requester.ip, "10.0.0.0/8")`
	}
	return address.Unmap().WithZone("").String(), ""
}

func (p *conditionParser) respellBy(spell func(string) (string, string), field *Field, other Operand) {
	literal, isLiteral := other.(*Literal)
	if spell == nil || !isLiteral {
		return
	}
	values := []*Value{&literal.Value}
	if literal.Value.Kind == List {
		values = nil
		for i := range literal.Value.List {
			values = append(values, &literal.Value.List[i])
		}
	}
	for _, v := range values {
		if text, hint := spell(v.Text); hint != "" {
			p.errorf(literal.Pos, "%s is never %s%s", field, v, hint)
		} else {
			*v = StringValue(text)
		}
	}
}

// spellings return a field's own spelling of a constant, or else a hint for the message.
var spellings = map[string]func(text string) (spelled, hint string){
	"time.clock": func(text string) (string, string) {
		if text == "24:00" {
			return text, ""
		}
		t, err := time.Parse("15:04", text)
		if err != nil {
			return "", `; write a time of day as in "09:00" or "21:30"`
		}
		return t.Format("15:04"), ""
	},
	"time.date": func(text string) (string, string) {
		t, err := time.Parse("2006-1-2", text)
		if err != nil {
			return "", `; write a date as in "2026-12-24"`
		}
		return t.Format(time.DateOnly), ""
	},
	"time.weekday": func(text string) (string, string) {
		for day := time.Sunday; day <= time.Saturday; day++ {
			if name := strings.ToLower(day.String()); len(text) >= 3 && strings.HasPrefix(name, strings.ToLower(text)) {
				return name[:3], ""
			}
		}
		return "", "; use mon, tue, wed, thu, fri, sat or sun"
	},
	"requester.kind": func(text string) (string, string) {
		if kind := strings.ToLower(text); slices.Contains(RequesterKinds, kind) {
			return kind, ""
		}
		return "", diag.Choices(text, RequesterKinds)
	},
}
