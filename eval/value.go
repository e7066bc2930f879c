package eval

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/decimal"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// value is what an operand comes to. The zero value is missing.
type value struct {
	kind   payload.Kind
	gap    gap     // why it is missing
	number float64 // a Number; 1 or 0 for a Bool
	text   string  // a String; the spelling of a Number, if it has one

	written *collection   // set if it comes from a policy file
	node    payload.Value // a List or an Object in a payload
}

// collection is the content of a list or an object in a policy file.
type collection struct {
	list    []value
	members map[string]value
}

// single is the collection of every written value that is neither.
var single = new(collection)

// gap is the reason for a missing value.
type gap uint8

// For the first gaps it is known that there is no value, so has() is false.
// For those from undecodable on, even that is unknown.
const (
	absent gap = iota
	noReading
	stale
	emptyWindow
	undecodable
	noContext
	noVariable
	notOwned
	badArgument
)

var gapReasons = [...]string{
	absent:      "is not set",
	noReading:   "has no reading",
	stale:       "is older than max_age allows",
	emptyWindow: "has no numbers in its window",
	undecodable: "does not decode",
	noContext:   "is not available",
	noVariable:  "needs a variable that is empty, missing or not a single topic level",
	notOwned:    "rests on a topic that the policy's author does not own",
	badArgument: "has an argument of the wrong type or out of range",
}

func missing(why gap) value  { return value{gap: why} }
func number(f float64) value { return value{kind: payload.Number, number: f} }
func text(s string) value    { return value{kind: payload.String, text: s} }

// optional is for facts that do not exist when they are empty, such as a name.
func optional(s string) value {
	if s == "" {
		return missing(absent)
	}
	return text(s)
}

func boolean(b bool) value {
	if b {
		return value{kind: payload.Bool, number: 1}
	}
	return value{kind: payload.Bool}
}

// constant returns a literal or an attribute as a value.
func constant(c policy.Value) value {
	v := value{text: c.Text, number: c.Number, written: single}
	switch c.Kind {
	case policy.Null:
		v.kind = payload.Null
	case policy.Bool:
		v.kind, v.number = payload.Bool, boolean(c.Bool).number
	case policy.Number:
		v.kind = payload.Number
	case policy.String:
		v.kind = payload.String
	case policy.List:
		v.kind, v.written = payload.List, new(collection)
		for _, element := range c.List {
			v.written.list = append(v.written.list, constant(element))
		}
	case policy.Object:
		v.kind, v.written = payload.Object, &collection{members: constants(c.Object)}
	}
	return v
}

func constants(attributes map[string]policy.Value) map[string]value {
	if len(attributes) == 0 {
		return nil
	}
	values := make(map[string]value, len(attributes))
	for name, c := range attributes {
		values[name] = constant(c)
	}
	return values
}

// inDoc returns the value at a path in a payload.
func inDoc(doc *payload.Doc, path payload.Path) value {
	if doc.Err() != nil && len(doc.Bytes()) > 0 {
		return missing(undecodable)
	}
	return fromNode(doc.Get(path))
}

func fromNode(node payload.Value) value {
	switch kind := node.Kind(); kind {
	case payload.Number:
		f, ok := node.Float()
		if !ok {
			return value{kind: payload.Other} // beyond any float: it is there, but equals nothing
		}
		return value{kind: kind, number: f, text: node.View()}
	case payload.String:
		return text(node.View())
	case payload.Bool:
		b, _ := node.Bool()
		return boolean(b)
	default:
		return value{kind: kind, node: node}
	}
}

// float returns a number, or the number that a string spells.
func (v *value) float() (float64, bool) {
	if v.kind == payload.Number {
		return v.number, true
	}
	if d, ok := v.decimal(); ok {
		return d.Float()
	}
	return 0, false
}

func (v *value) decimal() (decimal.Decimal, bool) {
	if v.kind != payload.Number && v.kind != payload.String {
		return decimal.Decimal{}, false
	}
	return decimal.Parse(strings.TrimSpace(v.text))
}

func (v *value) truth() Truth {
	if v.kind != payload.Bool {
		return Unknown
	}
	return truthOf(v.number != 0)
}

// elements yields the elements of a list.
func (v *value) elements(yield func(value) bool) {
	if v.written != nil {
		slices.Values(v.written.list)(yield)
		return
	}
	for child := range v.node.Children() {
		if !yield(fromNode(child)) {
			return
		}
	}
}

// hasMember reports whether an object has a key.
func (v *value) hasMember(key string) bool {
	if v.written != nil {
		return v.written.members[key].kind != payload.Missing
	}
	return v.node.Child(payload.Key(key)).Kind() != payload.Missing
}

// child returns an element or a member of an attribute.
func (v *value) child(step policy.Step) value {
	switch {
	case v.kind == payload.Object && !step.IsIndex:
		return v.written.members[step.Key]
	case v.kind == payload.List && step.IsIndex && 0 <= step.Index && step.Index < len(v.written.list):
		return v.written.list[step.Index]
	default:
		return missing(absent)
	}
}
