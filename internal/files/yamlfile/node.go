package yamlfile

import (
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// Kind is the shape of a Node.
type Kind uint8

// The kinds of node.
const (
	Null Kind = iota // nothing, "~" or "null"
	Scalar
	Sequence
	Mapping
)

// Node is a value in a file. A node that has an anchor is shared by its aliases.
type Node struct {
	Kind   Kind
	Quoted bool // the scalar is text, whatever it spells
	Pos    diag.Pos
	Text   string
	Items  []*Node
	Pairs  []Pair // in the order written, then the merged ones

	style yaml.Style
}

// Pair is an entry of a mapping. Its key is a Scalar.
type Pair struct{ Key, Value *Node }

// Get returns the value of a key, or nil. n may be nil.
func (n *Node) Get(key string) *Node {
	if n == nil {
		return nil
	}
	for _, pair := range n.Pairs {
		if pair.Key.Text == key {
			return pair.Value
		}
	}
	return nil
}

// List returns the items of a sequence, and any other node as a list of one.
func (n *Node) List() []*Node {
	if n.Kind == Sequence {
		return n.Items
	}
	return []*Node{n}
}

var decimal = regexp.MustCompile(`^(?:\+|(-))?(0|[1-9][0-9]*)?(?:(\.[0-9]+)|\.)?([eE][-+]?[0-9]+)?$`)

// Number returns an unquoted decimal number as JSON spells it, keeping all its
// digits. Spellings that may be meant otherwise, such as 007 and 0x1f, are text.
func (n *Node) Number() (string, bool) {
	if n.Kind != Scalar || n.Quoted {
		return "", false
	}
	m := decimal.FindStringSubmatch(n.Text)
	if m == nil || m[2]+m[3] == "" {
		return "", false
	}
	if m[2] == "" {
		m[2] = "0"
	}
	return strings.Join(m[1:], ""), true
}

// Bool returns an unquoted true or false. Where a value could be of any type,
// "on" and "no" are text.
func (n *Node) Bool() (value, ok bool) {
	if n.Kind != Scalar || n.Quoted {
		return false, false
	}
	value = strings.EqualFold(n.Text, "true")
	return value, value || strings.EqualFold(n.Text, "false")
}

func (n *Node) describe() string {
	return [...]string{Null: "nothing", Scalar: "a single value", Sequence: "a list", Mapping: "keys with values"}[n.Kind]
}
