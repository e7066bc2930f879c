package evaluator

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/decimal"
	"github.com/mqttguard/mqttguard/policy"
)

// reader returns an operand's value, which is never nil and must not be changed.
// If that has to be worked out, it goes into out: copying values from call to
// call would cost more than comparing them.
type reader func(e *env, out *value) *value

// value is what an operand comes to. Only the fields for its kind are valid.
type value struct {
	kind    payload.Kind
	why     whyMissing    // why it is Missing
	number  float64       // a Number; 1 or 0 for a Bool
	text    string        // a String; the spelling of a Number, if it has one; why a payload does not decode
	written *collection   // set if it comes from a policy file
	node    payload.Value // a List or an Object in a payload
}

// collection is the content of a list or an object in a policy file.
type collection struct {
	list    []value
	members map[string]*value
}

var (
	yes    = value{kind: payload.Bool, number: 1}
	no     = value{kind: payload.Bool}
	single = new(collection) // of each written value that is neither list nor object
)

func boolean(b bool) *value {
	if b {
		return &yes
	}
	return &no
}

func (v *value) setNumber(f float64) *value {
	v.kind, v.number, v.text, v.written = payload.Number, f, "", nil
	return v
}

func (v *value) setText(s string) *value {
	v.kind, v.text, v.written = payload.String, s, nil
	return v
}

// setName is for facts that do not exist when they are empty.
func (v *value) setName(s string) *value {
	if s == "" {
		return missing(absent)
	}
	return v.setText(s)
}

// setFrom takes the value at a path in a payload.
func (v *value) setFrom(doc *payload.Doc, path payload.Path) *value {
	if doc.Err() != nil && len(doc.Bytes()) > 0 {
		v.kind, v.why, v.text = payload.Missing, undecodable, doc.Err().Error()
		return v
	}
	return v.setNode(doc.Get(path))
}

func (v *value) setNode(node payload.Value) *value {
	v.kind, v.written = node.Kind(), nil
	switch v.kind {
	case payload.Missing:
		return missing(absent)
	case payload.Bool:
		b, _ := node.Bool()
		return boolean(b)
	case payload.Number:
		f, ok := node.Float()
		if v.number, v.text = f, node.View(); !ok {
			v.kind = payload.Other // beyond any float: it is there, but equals nothing
		}
	case payload.String:
		v.text = node.View()
	default:
		v.node = node
	}
	return v
}

// constant returns a literal or an attribute as a value.
func constant(c policy.Value) *value {
	v := &value{text: c.Text, number: c.Number, written: single}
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
			v.written.list = append(v.written.list, *constant(element))
		}
	case policy.Object:
		v.kind, v.written = payload.Object, &collection{members: map[string]*value{}}
		for key, member := range c.Object {
			v.written.members[key] = constant(member)
		}
	}
	return v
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

func (v *value) spellsNumber() bool {
	_, ok := v.decimal()
	return ok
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
	var element value
	for child := range v.node.Children() {
		if !yield(*element.setNode(child)) {
			return
		}
	}
}

// hasMember reports whether an object has a key.
func (v *value) hasMember(key string) bool {
	if v.written != nil {
		return v.written.members[key] != nil
	}
	return v.node.Child(payload.Key(key)).Kind() != payload.Missing
}
