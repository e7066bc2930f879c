package payload

import (
	"iter"
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

// A Kind is the type of a value.
type Kind uint8

// The kinds. Other is what CBOR has beyond JSON, such as byte strings and NaN.
const (
	Missing Kind = iota
	Null
	Bool
	Number
	String
	List
	Object
	Other
)

// A Value is a place in a Doc or a Draft, valid until that is reset. The zero
// value is missing.
type Value struct {
	doc *Doc
	at  uint32
}

func (v Value) node() *node { return &v.doc.nodes[v.at] }

// Kind returns the type of v.
func (v Value) Kind() Kind {
	if v.doc == nil {
		return Missing
	}
	return v.node().kind
}

func (v Value) isContainer() bool { return v.Kind() == List || v.Kind() == Object }

// View returns the content of a string, or the spelling of another scalar,
// without copying it. The result is valid only as long as v is.
func (v Value) View() string {
	if v.doc == nil {
		return ""
	}
	return v.doc.view(v.node().value.text)
}

// Text returns a copy of what View returns.
func (v Value) Text() string { return strings.Clone(v.View()) }

// Key returns the name under which an object holds v. Like the result of View,
// it is valid only as long as v is.
func (v Value) Key() string {
	if v.doc == nil {
		return ""
	}
	return v.doc.view(v.node().key.text)
}

// Ordinal returns the position of v among all values of the payload as it was
// decoded, in document order.
func (v Value) Ordinal() int { return int(v.at) }

// Bool returns the value of true or false.
func (v Value) Bool() (value, ok bool) {
	ok = v.Kind() == Bool
	return ok && v.View() == "true", ok
}

// Decimal returns the exact value of a number, or of a string that spells one.
func (v Value) Decimal() (decimal.Decimal, bool) {
	if n := v.short(); n != nil {
		return decimal.New(int64(n.digits), -int(n.places)), true
	}
	switch v.Kind() {
	case Number:
		return decimal.Parse(v.View())
	case String:
		return decimal.Parse(strings.TrimSpace(v.View()))
	default:
		return decimal.Decimal{}, false
	}
}

// Float returns the float64 nearest to Decimal. It is never NaN or infinite.
func (v Value) Float() (float64, bool) {
	if n := v.short(); n != nil {
		return float64(n.digits) / shortScales[n.places], true // one operation on exact floats is rounded correctly
	}
	d, ok := v.Decimal()
	if !ok {
		return 0, false
	}
	return d.Float()
}

var shortScales = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8}

// short returns v's node if it is a number that the scanner has parsed, and else nil.
func (v Value) short() *node {
	if v.doc != nil {
		if n := v.node(); n.isShort && n.kind == Number && n.flags&rewritten == 0 {
			return n
		}
	}
	return nil
}

// HasDecimalComma reports whether text is a number but for its comma, as 21,4 is.
func HasDecimalComma(text string) bool {
	if len(text) > decimal.MaxDigits || !strings.Contains(text, ",") {
		return false
	}
	_, ok := decimal.Parse(strings.Replace(strings.TrimSpace(text), ",", ".", 1))
	return ok
}

// MayHoldFields reports whether there could be fields inside v, if only in a shape
// that no path reaches.
func (v Value) MayHoldFields() bool {
	switch v.Kind() {
	case List, Object:
		return v.Len() > 0
	case String: // JSON inside a string
		text := strings.TrimSpace(v.View())
		return strings.HasPrefix(text, "{") || strings.HasPrefix(text, "[")
	default:
		return v.Kind() == Other
	}
}

// Len returns the number of elements of a list or members of an object.
func (v Value) Len() int {
	if v.doc == nil {
		return 0
	}
	return int(v.node().count)
}

// Children yields the elements of a list or the members of an object.
func (v Value) Children() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		if v.doc == nil {
			return
		}
		for i, end := v.at+1, v.node().next; i < end; i = v.doc.nodes[i].next {
			if v.doc.nodes[i].kind != Missing && !yield(Value{v.doc, i}) {
				return
			}
		}
	}
}

// Index returns an element of a list. It takes constant time only in a list of
// scalars; Children is the way through any list.
func (v Value) Index(i int) Value {
	if v.Kind() != List || i < 0 || i >= v.Len() {
		return Value{}
	}
	if n := v.node(); n.next-v.at-1 == n.count {
		return Value{v.doc, v.at + 1 + uint32(i)}
	}
	for child := range v.Children() {
		if i == 0 {
			return child
		}
		i--
	}
	return Value{}
}

// Get returns the value at a path below v.
func (v Value) Get(path Path) Value {
	for i := range path {
		v = v.child(&path[i])
	}
	return v
}

// Child returns the member or element that a step names.
func (v Value) Child(step Step) Value { return v.child(&step) }

func (v Value) child(step *Step) Value {
	switch kind := v.Kind(); {
	case kind == Object && step.matches&matchKey != 0:
		if v.doc.byName != 0 && v.at == v.doc.byName {
			return v.doc.newest(*step)
		}
		member := v.doc.member(v.at, step.key, step.fingerprint)
		if member.doc == nil && v.doc.stated == Discovery {
			return v.abbreviated(step.key)
		}
		return member
	case kind == List && step.matches&matchIndex != 0:
		return v.Index(step.index)
	default:
		return Value{}
	}
}
