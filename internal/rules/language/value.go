package language

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// ValueKind is the type of a Value.
type ValueKind uint8

// The kinds of value.
const (
	Null ValueKind = iota
	Bool
	Number
	String
	List
	Object
)

// Value is an attribute, or a constant in a condition. Only attributes can be objects.
type Value struct {
	Kind   ValueKind
	Bool   bool
	Number float64
	Text   string // a String; or a Number as JSON spells it, with all its digits
	List   []Value
	Object map[string]Value
}

// StringValue returns s as a Value.
func StringValue(s string) Value { return Value{Kind: String, Text: s} }

// NumberValue returns f, which must be finite, as a Value.
func NumberValue(f float64) Value {
	format := byte('f')
	if size := math.Abs(f); size >= 1<<53 || size > 0 && size < 1e-6 {
		format = 'e' // all its digits would suggest more precision than it has, or be mostly zeros
	}
	text := strconv.FormatFloat(f, format, -1, 64)
	return Value{Kind: Number, Number: f, Text: text}
}

// String spells the value so that both a condition and YAML read it back.
func (v Value) String() string {
	var parts []string
	switch v.Kind {
	case Bool:
		return strconv.FormatBool(v.Bool)
	case Number:
		if v.Text == "" || strings.Trim(v.Text, "0123456789+-.eE") != "" {
			return NumberValue(v.Number).Text
		}
		return v.Text
	case String:
		return Quote(v.Text)
	case List:
		for _, element := range v.List {
			parts = append(parts, element.String())
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case Object:
		for _, key := range slices.Sorted(maps.Keys(v.Object)) {
			parts = append(parts, Quote(key)+": "+v.Object[key].String())
		}
		return "{" + strings.Join(parts, ", ") + "}"
	default:
		return "null"
	}
}

// Quote uses only the escapes that conditions and YAML have in common.
func Quote(s string) string { return strconv.Quote(strings.ToValidUTF8(s, "\ufffd")) }
