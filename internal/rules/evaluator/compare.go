package evaluator

import (
	"cmp"
	"math"
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// exactIntegers is where float64 starts to skip whole numbers.
const exactIntegers = 1 << 53

// relation is an operator in a form that is quick to switch on.
type relation uint8

const (
	isEqual relation = iota + 1
	isUnequal
	isLess
	isAtMost
	isGreater
	isAtLeast
	isIn
	isNotIn
	hasPart
	hasPrefix
	hasSuffix
)

var relations = map[policy.Operator]relation{
	policy.Equal: isEqual, policy.NotEqual: isUnequal,
	policy.Less: isLess, policy.LessOrEqual: isAtMost,
	policy.Greater: isGreater, policy.GreaterOrEqual: isAtLeast,
	policy.In: isIn, policy.NotIn: isNotIn,
	policy.Contains: hasPart, policy.StartsWith: hasPrefix, policy.EndsWith: hasSuffix,
}

func (r relation) between(a, b *value) Truth {
	// The commonest cases come first, and cost no further call.
	switch {
	case a.kind != b.kind:
	case a.kind == payload.String && r == isEqual:
		return truthOf(a.text == b.text)
	case a.kind == payload.Number && r <= isAtLeast && math.Abs(a.number) < exactIntegers:
		return truthOf(r.admits(a.number < b.number, a.number > b.number))
	}
	switch r {
	case isEqual:
		return equal(a, b)
	case isUnequal:
		return equal(a, b).not()
	case isLess, isAtMost, isGreater, isAtLeast:
		if sign, ok := order(a, b); ok {
			return truthOf(r.admits(sign < 0, sign > 0))
		}
	case isIn:
		return within(a, b)
	case isNotIn:
		return within(a, b).not()
	case hasPart:
		return contains(a, b)
	case hasPrefix:
		return onStrings(a, b, strings.HasPrefix)
	case hasSuffix:
		return onStrings(a, b, strings.HasSuffix)
	}
	return Unknown
}

// admits reports whether a relation up to isAtLeast holds for values in this order.
func (r relation) admits(less, greater bool) bool {
	switch {
	case less:
		return r == isUnequal || r == isLess || r == isAtMost
	case greater:
		return r == isUnequal || r == isGreater || r == isAtLeast
	default:
		return r == isEqual || r == isAtMost || r == isAtLeast
	}
}

// equal is unknown for values of different types, so that "!=" is as well: a
// sensor that reports "unavailable" is neither equal nor unequal to 20.
func equal(a, b *value) Truth {
	switch {
	case a.kind != payload.List || b.kind != payload.List:
		return equalScalars(a, b)
	case a.written != nil:
		return equalLists(a.written.list, b)
	case b.written != nil:
		return equalLists(b.written.list, a)
	default:
		return Unknown
	}
}

func equalScalars(a, b *value) Truth {
	switch {
	case a.kind == payload.String && b.kind == payload.String:
		return truthOf(a.text == b.text)
	case a.kind == payload.Bool && b.kind == payload.Bool:
		return truthOf(a.number == b.number)
	}
	if sign, ok := orderNumbers(a, b); ok {
		return truthOf(sign == 0)
	}
	return Unknown
}

// equalLists needs one list from the policy files, which bounds its cost.
func equalLists(want []value, other *value) Truth {
	result, i := True, 0
	for element := range other.elements {
		if i == len(want) {
			return False
		}
		switch equalScalars(&want[i], &element) {
		case False:
			return False
		case Unknown:
			result = Unknown
		}
		i++
	}
	if i < len(want) {
		return False
	}
	return result
}

// order compares numbers, or else strings. Two strings that both spell numbers
// are ordered as numbers, because many devices quote their readings. If only
// one does, there is no order: "unavailable" is not above "150".
func order(a, b *value) (sign int, ok bool) {
	if sign, ok := orderNumbers(a, b); ok {
		return sign, true
	}
	if a.kind == payload.String && b.kind == payload.String && !a.spellsNumber() && !b.spellsNumber() {
		return strings.Compare(a.text, b.text), true
	}
	return 0, false
}

func orderNumbers(a, b *value) (sign int, ok bool) {
	x, ok := a.float()
	if !ok {
		return 0, false
	}
	y, ok := b.float()
	if !ok {
		return 0, false
	}
	if x == y && math.Abs(x) >= exactIntegers { // long ids differ where their floats do not
		exactA, okA := a.decimal()
		exactB, okB := b.decimal()
		if okA && okB {
			return exactA.Cmp(exactB), true
		}
	}
	return cmp.Compare(x, y), true
}

// within is "in": an element of a list, or a key of an object. An attribute
// that is a single value counts as a list of one.
func within(needle, haystack *value) Truth {
	switch {
	case needle.kind == payload.Missing:
		return Unknown
	case haystack.kind == payload.List && haystack.written != nil:
		list, result := haystack.written.list, False
		for i := 0; i < len(list) && result != True; i++ {
			result = result.or(equal(needle, &list[i]))
		}
		return result
	case haystack.kind == payload.List:
		result := False
		for element := range haystack.elements {
			if result = result.or(equal(needle, &element)); result == True {
				break
			}
		}
		return result
	case haystack.kind == payload.Object && needle.kind == payload.String:
		return truthOf(haystack.hasMember(needle.text))
	case haystack.written != nil:
		return equal(needle, haystack)
	default:
		return Unknown
	}
}

// contains looks for an element in a list, or for text in a string.
func contains(haystack, needle *value) Truth {
	if haystack.kind == payload.List {
		return within(needle, haystack)
	}
	return onStrings(haystack, needle, strings.Contains)
}

func onStrings(a, b *value, test func(a, b string) bool) Truth {
	if a.kind != payload.String || b.kind != payload.String {
		return Unknown
	}
	return truthOf(test(a.text, b.text))
}
