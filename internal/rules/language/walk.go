package language

import (
	"iter"
	"slices"
)

// Conditions yields c and all the conditions inside it. c may be nil.
func Conditions(c Condition) iter.Seq[Condition] {
	return func(yield func(Condition) bool) { walkCondition(c, yield) }
}

func walkCondition(c Condition, yield func(Condition) bool) bool {
	if c == nil {
		return true
	}
	if !yield(c) {
		return false
	}
	if composite, ok := c.(*Composite); ok {
		for _, term := range composite.Terms {
			if !walkCondition(term, yield) {
				return false
			}
		}
	}
	return true
}

// Operands yields all the operands in c, the arguments of functions included.
// It does not look into the situations that c refers to.
func Operands(c Condition) iter.Seq[Operand] {
	return func(yield func(Operand) bool) {
		walkCondition(c, func(c Condition) bool {
			switch c := c.(type) {
			case *Comparison:
				return walkOperands(yield, c.Left, c.Right)
			case *Check:
				return walkOperands(yield, c.Operand)
			}
			return true
		})
	}
}

func walkOperands(yield func(Operand) bool, operands ...Operand) bool {
	for _, o := range operands {
		more := yield(o)
		switch o := o.(type) {
		case *Window:
			more = more && yield(o.Sensor)
		case *Call:
			more = more && walkOperands(yield, o.Args...)
		}
		if !more {
			return false
		}
	}
	return true
}

// Terms splits c into what the connective, And or Or, joins at its top: nothing
// for nil, and else at least c itself. The list is the caller's.
func Terms(connective Connective, c Condition) []Condition {
	if c == nil {
		return nil
	}
	if group, ok := c.(*Composite); ok && group.Connective == connective {
		return slices.Clone(group.Terms)
	}
	return []Condition{c}
}

// Join undoes Terms. It leaves out nil terms, and returns nil if none is left.
func Join(connective Connective, terms ...Condition) Condition {
	var flat []Condition
	for _, term := range terms {
		flat = append(flat, Terms(connective, term)...)
	}
	switch len(flat) {
	case 0:
		return nil
	case 1:
		return flat[0]
	}
	return &Composite{Connective: connective, Terms: flat}
}
