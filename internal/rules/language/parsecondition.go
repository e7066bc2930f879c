package language

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

const (
	maxConditionBytes = 64 << 10
	maxConditionDepth = 64
)

var operators = []Operator{Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual, In, Contains, StartsWith, EndsWith, Matches}

// ParseCondition reads one expression. Terms that are joined in the same way
// become one Composite, however they are grouped. Situations are not looked up.
func ParseCondition(text string) (Condition, error) {
	var problems diag.List
	line := strings.ReplaceAll(text, "\n", " ")
	c := ParseConditionAt(text,
		func(offset int) Pos { return Pos{Line: 1, Column: offset + 1} },
		func(pos Pos, format string, args ...any) {
			problems = append(problems, diag.Problem{Pos: pos, Message: fmt.Sprintf(format, args...), Source: line})
		})
	return c, problems.Err()
}

// conditionParser turns the syntax tree of package expr into a Condition,
// and refuses the many things that expr has and conditions do not.
type conditionParser struct {
	text   []rune
	locate func(offset int) Pos
	depth  int
	faults []fault
}

type fault struct {
	pos     Pos
	message string
}

// ParseConditionAt reads an expression that stands in a file. It returns nil if it has reported a problem.
func ParseConditionAt(text string, locate func(offset int) Pos, report func(Pos, string, ...any)) Condition {
	switch {
	case strings.TrimSpace(text) == "":
		report(locate(0), `the condition is empty; write one, or remove "when" if it should always hold`)
		return nil
	case len(text) > maxConditionBytes:
		report(locate(0), "a condition has at most %d bytes; put long lists into attributes", maxConditionBytes)
		return nil
	}
	p := conditionParser{text: []rune(text), locate: locate}
	var c Condition
	if tree, err := parser.Parse(text); err != nil {
		p.syntaxError(err)
	} else if c = p.condition(tree.Node); len(p.faults) == 0 {
		return c
	}
	if mistakes := p.mistakes(); len(mistakes) > 0 {
		p.faults = mistakes
	}
	for _, f := range p.faults {
		report(f.pos, "%s", f.message)
	}
	return nil
}

func (p *conditionParser) errorf(pos Pos, format string, args ...any) {
	p.faults = append(p.faults, fault{pos, fmt.Sprintf(format, args...)})
}

// at returns where the text of n starts; expr gives the place of its operator or last member.
func (p *conditionParser) at(n ast.Node) Pos {
	switch n := n.(type) {
	case *ast.BinaryNode:
		return p.at(n.Left)
	case *ast.MemberNode:
		return p.at(n.Node)
	}
	return p.locate(n.Location().From)
}

func (p *conditionParser) condition(n ast.Node) Condition {
	p.depth++
	defer func() { p.depth-- }()
	if p.depth > maxConditionDepth {
		p.errorf(p.at(n), "a condition is nested at most %d deep", maxConditionDepth)
		return nil
	}
	if inner, ok := negated(n); ok {
		// expr gives "a not in b" as "not (a in b)", with both operators in one place.
		if b, ok := inner.(*ast.BinaryNode); ok && b.Operator == string(In) && b.Location() == n.Location() {
			return p.comparison(b.Left, NotIn, b.Right)
		}
		return negate(p.condition(inner), p.at(n))
	}
	if b, ok := n.(*ast.BinaryNode); ok {
		if connective := connectiveOf(b); connective != "" {
			return &Composite{Connective: connective, Terms: p.terms(nil, connective, b), Pos: p.at(b)}
		}
		if slices.Contains(operators, Operator(b.Operator)) {
			return p.comparison(b.Left, Operator(b.Operator), b.Right)
		}
	}
	if ref := p.situation(n); ref != nil {
		return ref
	}
	check := &Check{Operand: p.operand(n), Pos: p.at(n)}
	if check.Operand != nil && !mayBe(check.Operand, Bool) {
		p.errorf(check.Pos, "%s is neither true nor false; compare it with something%s", check.Operand, quotedHint(check.Operand))
	}
	return check
}

func negated(n ast.Node) (ast.Node, bool) {
	if u, ok := n.(*ast.UnaryNode); ok && (u.Operator == "not" || u.Operator == "!") {
		return u.Node, true
	}
	return nil, false
}

func negate(c Condition, pos Pos) Condition {
	return &Composite{Connective: Not, Terms: []Condition{c}, Pos: pos}
}

func connectiveOf(b *ast.BinaryNode) Connective {
	switch b.Operator {
	case "and", "&&":
		return And
	case "or", "||":
		return Or
	}
	return ""
}

func (p *conditionParser) terms(terms []Condition, connective Connective, n ast.Node) []Condition {
	if b, ok := n.(*ast.BinaryNode); ok && connectiveOf(b) == connective {
		return p.terms(p.terms(terms, connective, b.Left), connective, b.Right)
	}
	return append(terms, p.condition(n))
}

func (p *conditionParser) comparison(left ast.Node, operator Operator, right ast.Node) Condition {
	// expr binds "not" to the left operand, but "not a == b" is meant of the whole.
	if inner, ok := negated(left); ok {
		if _, twice := negated(inner); !twice {
			return negate(p.comparison(inner, operator, right), p.at(left))
		}
	}
	if ref := p.situation(left); ref != nil {
		if truth, ok := right.(*ast.BoolNode); ok && (operator == Equal || operator == NotEqual) {
			if truth.Value == (operator == Equal) {
				return ref
			}
			return negate(ref, ref.Pos)
		}
	}
	c := &Comparison{Left: p.operand(left), Operator: operator, Right: p.operand(right), Pos: p.at(left)}
	if c.Left != nil && c.Right != nil {
		p.checkComparison(c)
	}
	return c
}

// situation returns n as a reference to a situation, or nil.
func (p *conditionParser) situation(n ast.Node) *SituationRef {
	if m, ok := n.(*ast.MemberNode); ok {
		root, isWord := m.Node.(*ast.IdentifierNode)
		name, isText := m.Property.(*ast.StringNode)
		if isWord && isText && root.Value == "situation" {
			return &SituationRef{Name: name.Value, Pos: p.at(n)}
		}
	}
	return nil
}

func (p *conditionParser) syntaxError(err error) {
	var e *file.Error
	if !errors.As(err, &e) {
		p.errorf(p.locate(0), "%v", err)
		return
	}
	pos := p.locate(e.From)
	switch message := e.Message; {
	case strings.Contains(message, "EOF"):
		p.errorf(pos, "the condition ends too early; a value or a closing bracket is missing")
	case strings.Contains(message, "not terminated"):
		p.errorf(pos, `a quote is not closed; if the text holds " #", put the whole condition in single quotes`)
	case strings.Contains(message, "escape"):
		p.errorf(pos, "a backslash starts an escape in quoted text; double it, or quote with backticks")
	case strings.Contains(message, "exceeds maximum"):
		p.errorf(pos, "the condition is too large; put long lists into attributes")
	case strings.HasPrefix(message, "unexpected token") && e.From <= e.To && e.To <= len(p.text):
		word := string(p.text[e.From:e.To])
		p.errorf(pos, "unexpected %q%s", word, diag.DidYouMean(word, []string{"and", "or", "not", "in", "contains", "startsWith", "endsWith", "matches"}))
	default:
		p.errorf(pos, "%s", message)
	}
}
