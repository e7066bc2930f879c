package language

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/ast"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// builtinFields gives the type of each field that is not an attribute.
var builtinFields = map[Root]map[string]ValueKind{
	RootRequester: {"name": String, "kind": String, "client_id": String, "ip": String, "tls": Bool},
	RootEntity:    {"name": String, "owner": String, "data": String},
	RootMessage:   {"topic": String, "qos": Number, "retain": Bool, "size": Number, "age": Number},
	RootTime:      {"clock": String, "weekday": String, "date": String},
}

var roots = []string{"requester", "entity", "payload", "topic", "purpose", "message", "time", "situation", "context"}

// IsBuiltin reports whether root.name is a field of the language, and so no attribute.
func IsBuiltin(root Root, name string) bool {
	_, builtin := builtinFields[root][name]
	return builtin
}

// IsAttribute reports whether the field is an attribute of the requester or the entity.
func (o *Field) IsAttribute() bool {
	return !IsBuiltin(o.Root, o.Name) && (o.Root == RootRequester || o.Root == RootEntity)
}

// operand returns nil if it has reported a problem.
func (p *conditionParser) operand(n ast.Node) Operand {
	pos := p.at(n)
	base, path, ok := p.members(n)
	if !ok {
		return nil
	}
	if word, ok := base.(*ast.IdentifierNode); ok && word.Value != "null" {
		return p.field(word.Value, path, pos)
	}
	name, args, isCall := callOf(base)
	switch {
	case name == "sensor":
		return p.sensor(args, path, pos)
	case len(path) > 0:
		p.errorf(pos, "only a payload, a sensor, a source or an attribute has parts")
		return nil
	case isCall:
		return p.call(Function(name), args, pos)
	}
	if value, ok := p.constant(base); ok {
		return &Literal{Value: value, Pos: pos}
	}
	return nil
}

// members splits a.b[0] into a and its path.
func (p *conditionParser) members(n ast.Node) (base ast.Node, path []Step, ok bool) {
	for {
		m, isMember := n.(*ast.MemberNode)
		if !isMember {
			slices.Reverse(path)
			return n, path, true
		}
		switch property := m.Property.(type) {
		case *ast.StringNode:
			path = append(path, Step{Key: property.Value})
		case *ast.IntegerNode:
			path = append(path, Step{Index: property.Value, IsIndex: true})
		default:
			p.errorf(p.at(property), "expected a key in quotes, or an index from 0")
			return nil, nil, false
		}
		n = m.Node
	}
}

func (p *conditionParser) field(word string, path []Step, pos Pos) Operand {
	f := &Field{Root: Root(word), Path: path, Pos: pos}
	switch {
	case !slices.Contains(roots, word):
		p.errorf(pos, "unknown name %q%s", word, unknownWordHint(word, path))
		return nil
	case word == "situation":
		p.errorf(pos, "a situation is true or false by itself; write situation.NAME or not situation.NAME")
		return nil
	case f.Root == RootPayload, f.Root == RootPurpose && len(path) == 0:
		return f
	case f.Root == RootPurpose:
		p.errorf(pos, "purpose has no parts")
		return nil
	case len(path) == 0 && f.Root == RootTopic:
		p.errorf(pos, "write message.topic for the whole topic, or topic.NAME for a variable of its pattern")
		return nil
	case len(path) == 0 || path[0].IsIndex:
		p.errorf(pos, "%s needs a name, as in %s.%s", word, word, exampleField(f.Root))
		return nil
	}
	f.Name, f.Path = path[0].Key, append([]Step(nil), path[1:]...)
	_, builtin := builtinFields[f.Root][f.Name]
	switch {
	case !builtin && (f.Root == RootMessage || f.Root == RootTime):
		p.errorf(pos, "%s has no %q%s", word, f.Name, diag.Choices(f.Name, slices.Sorted(maps.Keys(builtinFields[f.Root]))))
	case f.IsAttribute() && f.Name == "attributes" && len(f.Path) > 0:
		p.errorf(pos, "attributes are read directly: %s%s", word, pathString(f.Path))
	case len(f.Path) > 0 && (builtin || f.Root == RootTopic):
		p.errorf(pos, "%s%s has no parts", word, member(f.Name))
	default:
		return f
	}
	return nil
}

func exampleField(root Root) string {
	return cmp.Or(map[Root]string{RootMessage: "topic", RootTime: "clock", RootContext: "outdoor", RootTopic: "user"}[root], "name")
}

func unknownWordHint(word string, path []Step) string {
	if len(path) > 0 {
		return diag.Choices(word, roots)
	}
	return cmp.Or(diag.DidYouMean(word, []string{"true", "false", "null", "payload", "purpose"}),
		fmt.Sprintf("; text needs quotes, as in %q, and a field its source, as in payload.%s", word, word))
}

func (p *conditionParser) constant(n ast.Node) (Value, bool) {
	switch n := n.(type) {
	case *ast.NilNode:
		return Value{}, true
	case *ast.IdentifierNode:
		if n.Value == "null" {
			return Value{}, true
		}
		p.errorf(p.at(n), "text needs quotes: %q", n.Value)
	case *ast.BoolNode:
		return Value{Kind: Bool, Bool: n.Value}, true
	case *ast.StringNode:
		return StringValue(n.Value), true
	case *ast.FloatNode:
		return NumberValue(n.Value), true
	case *ast.IntegerNode:
		return p.integer(n)
	case *ast.UnaryNode:
		return p.signed(n)
	case *ast.ArrayNode:
		return p.list(n)
	case *ast.BinaryNode:
		p.errorf(p.locate(n.Location().From), `%q cannot be used here; a condition compares values, and joins comparisons with "and" and "or"`, n.Operator)
	default:
		p.errorf(p.at(n), "expected a constant, such as 5, true or \"text\"")
	}
	return Value{}, false
}

func (p *conditionParser) integer(n *ast.IntegerNode) (Value, bool) {
	spelled := string(p.text[n.Location().From:n.Location().To])
	if len(spelled) > 1 && spelled[0] == '0' && strings.Trim(spelled, "0123456789") == "" {
		p.errorf(p.at(n), "write %q for the text, or %d for the number", spelled, n.Value)
		return Value{}, false
	}
	return Value{Kind: Number, Number: float64(n.Value), Text: strconv.Itoa(n.Value)}, true
}

func (p *conditionParser) signed(n *ast.UnaryNode) (Value, bool) {
	switch n.Node.(type) {
	case *ast.IntegerNode, *ast.FloatNode:
		v, ok := p.constant(n.Node)
		if n.Operator == "-" {
			v.Number, v.Text = -v.Number, "-"+v.Text
		}
		if n.Operator == "-" || n.Operator == "+" {
			return v, ok
		}
	}
	p.errorf(p.at(n), "%q cannot be used here", n.Operator)
	return Value{}, false
}

func (p *conditionParser) list(n *ast.ArrayNode) (Value, bool) {
	list, ok := Value{Kind: List}, true
	for _, element := range n.Nodes {
		if _, nested := element.(*ast.ArrayNode); nested {
			p.errorf(p.at(element), "a list cannot hold a list")
			return Value{}, false
		}
		v, fine := p.constant(element)
		list.List, ok = append(list.List, v), ok && fine
	}
	return list, ok
}
