package evaluator

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// Bounds on how much of a value a trace spells out.
const (
	maxShownText     = 120 // characters
	maxShownElements = 12
)

// whyUnknown says why a comparison of these values is neither true nor false.
func (c *condition) whyUnknown(values []*value) string {
	for i, v := range values {
		if v.kind == payload.Missing && v.why == undecodable {
			return c.operands[i].source.String() + " " + missingReasons[v.why] + ": " + v.text
		}
		if v.kind == payload.Missing {
			return c.operands[i].source.String() + " " + missingReasons[v.why]
		}
		if v.kind == payload.String && payload.HasDecimalComma(v.text) {
			return c.operands[i].source.String() + " is not a number: it has a decimal comma, where a point is needed"
		}
	}
	switch {
	case len(values) == 0:
		return "its state is not known"
	case len(values) == 1:
		return kindNames[values[0].kind] + " is neither true nor false"
	case values[0].kind == payload.List || values[1].kind == payload.List:
		return "the types in the list do not fit"
	case values[0].kind == payload.String && values[1].kind == payload.String:
		return "only one of the two texts is a number"
	default:
		return "this operator cannot compare " + kindNames[values[0].kind] + " with " + kindNames[values[1].kind]
	}
}

var kindNames = map[payload.Kind]string{
	payload.Null: "null", payload.Bool: "a truth value", payload.Number: "a number", payload.String: "text",
	payload.List: "a list", payload.Object: "an object", payload.Other: "an unreadable value",
}

// spell writes a value for a trace, as a condition would.
func (v *value) spell() string {
	switch v.kind {
	case payload.Missing:
		return ""
	case payload.Bool:
		return v.truth().String()
	case payload.Number:
		return shorten(cmp.Or(v.text, strconv.FormatFloat(v.number, 'g', 10, 64)))
	case payload.String:
		return strconv.Quote(shorten(v.text))
	case payload.List:
		var parts []string
		for element := range v.elements {
			if len(parts) == maxShownElements {
				parts = append(parts, "…")
				break
			}
			parts = append(parts, element.spell())
		}
		return shorten("[" + strings.Join(parts, ", ") + "]")
	default:
		return kindNames[v.kind]
	}
}

// shorten always copies: s may point into a payload that is about to be reused.
func shorten(s string) string {
	characters := 0
	for i := range s {
		if characters++; characters > maxShownText {
			return s[:i] + "…"
		}
	}
	return strings.Clone(s)
}
