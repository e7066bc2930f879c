package evaluator

import (
	"regexp"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// condition is a compiled condition. A decision calls only holds; the parts
// are kept so that Explain can run the same code piece by piece.
type condition struct {
	holds     func(*env) Truth
	source    policy.Condition
	terms     []*condition
	operands  []operand
	situation *situationRef
}

// site is the policy or situation whose condition is being compiled.
type site struct {
	*compiler
	author    string     // the owner whose file it is in; "" for the operator
	situation *Situation // nil in a policy
	required  bool       // it is a policy that outranks all owners
}

func (s site) condition(source policy.Condition) *condition {
	c := &condition{source: source}
	switch source := source.(type) {
	case *policy.Composite:
		for _, term := range source.Terms {
			c.terms = append(c.terms, s.condition(term))
		}
		c.holds = connect(source.Connective, c.terms)
	case *policy.Comparison:
		if key, ok := s.keyOf(source); ok {
			if same := s.comparisons[key]; same != nil {
				return same
			}
			s.comparisons[key] = c
		}
		c.operands = []operand{s.operand(source.Left, source.Right), s.operand(source.Right, source.Left)}
		c.holds = s.comparison(source, c.operands[0].read, c.operands[1].read)
	case *policy.Check:
		c.operands = []operand{s.operand(source.Operand, nil)}
		read := c.operands[0].read
		c.holds = func(e *env) Truth { return read(e, &e.left).truth() }
	case *policy.SituationRef:
		c.situation = s.situationRef(source)
		c.holds = c.situation.holds
	}
	return c
}

// expressionKey is equal for expressions that compile to the same code. Large
// sets repeat a few of them, and sharing those keeps them in the processor's cache.
type expressionKey struct {
	spelling          string
	asOwner, required bool
}

// keyOf reports false for a comparison whose code depends on its site in other ways.
func (s site) keyOf(c *policy.Comparison) (expressionKey, bool) {
	isPlain := func(o policy.Operand) bool {
		field, isField := o.(*policy.Field)
		_, isLiteral := o.(*policy.Literal)
		return isLiteral || isField && field.Root != policy.RootContext
	}
	if s.situation != nil || !isPlain(c.Left) || !isPlain(c.Right) {
		return expressionKey{}, false
	}
	return expressionKey{c.String(), s.author != "", s.required}, true
}

// connect joins terms by three-valued logic: one false term settles an "and"
// and one true term an "or", however many others are unknown.
func connect(connective policy.Connective, terms []*condition) func(*env) Truth {
	if connective == policy.Not {
		return func(e *env) Truth { return terms[0].holds(e).not() }
	}
	settling := truthOf(connective == policy.Or)
	otherwise := settling.not()
	tests := make([]func(*env) Truth, len(terms))
	for i, term := range terms {
		tests[i] = term.holds
	}
	return func(e *env) Truth {
		result := otherwise
		for _, test := range tests {
			switch test(e) {
			case settling:
				return settling
			case Unknown:
				result = Unknown
			}
		}
		return result
	}
}

func (s site) comparison(c *policy.Comparison, left, right reader) func(*env) Truth {
	op := c.Operator
	literal, isLiteral := c.Right.(*policy.Literal)
	isEquality := op == policy.Equal || op == policy.NotEqual
	switch {
	case op == policy.Matches:
		return s.matches(c, left)
	case isEquality && isNull(c.Right):
		return comparesWithNull(left, op == policy.Equal)
	case isEquality && isNull(c.Left):
		return comparesWithNull(right, op == policy.Equal)
	}

	relation := relations[op]
	if isLiteral {
		b := constant(literal.Value)
		return func(e *env) Truth { return relation.between(left(e, &e.left), b) }
	}
	return func(e *env) Truth { return relation.between(left(e, &e.left), right(e, &e.right)) }
}

func isNull(o policy.Operand) bool {
	literal, ok := o.(*policy.Literal)
	return ok && literal.Value.Kind == policy.Null
}

// comparesWithNull is known for every value that is there, whatever its type.
func comparesWithNull(read reader, wantNull bool) func(*env) Truth {
	return func(e *env) Truth {
		kind := read(e, &e.left).kind
		if kind == payload.Missing {
			return Unknown
		}
		return truthOf((kind == payload.Null) == wantNull)
	}
}

func (s site) matches(c *policy.Comparison, read reader) func(*env) Truth {
	literal, ok := c.Right.(*policy.Literal)
	if !ok {
		s.errorf(c.Pos, "matches needs a regular expression in quotes")
		return nil
	}
	expression, err := regexp.Compile(literal.Value.Text)
	if err != nil {
		s.errorf(literal.Pos, "%v", err)
	}
	return func(e *env) Truth {
		v := read(e, &e.left)
		if v.kind != payload.String {
			return Unknown
		}
		return truthOf(expression.MatchString(v.text))
	}
}
