package language

import (
	"net/netip"
	"slices"
	"time"

	"github.com/expr-lang/expr/ast"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
)

const (
	minWindow = time.Second
	maxWindow = 30 * 24 * time.Hour
)

var signatures = map[Function]struct {
	args    int
	example string
}{
	Has:      {1, `has(payload.lat)`},
	Age:      {1, `age(sensor("home/door"))`},
	Distance: {4, `distance(payload.lat, payload.lon, 48.7, 9.1)`},
	CIDR:     {2, `cidr(requester.ip, "10.0.0.0/8")`},
	Readable: {1, `readable(payload.state_topic)`},
	Mean:     {2, `mean(sensor("home/meter").power, "5m")`},
	Min:      {2, `min(sensor("home/meter").power, "5m")`},
	Max:      {2, `max(sensor("home/meter").power, "5m")`},
	Count:    {2, `count(sensor("home/door"), "5m")`},
}

// callOf sees no difference between the functions that expr has too and those that it has not.
func callOf(n ast.Node) (name string, args []ast.Node, ok bool) {
	switch n := n.(type) {
	case *ast.CallNode:
		switch callee := n.Callee.(type) {
		case *ast.IdentifierNode:
			return callee.Value, n.Arguments, true
		case *ast.MemberNode:
			if method, ok := callee.Property.(*ast.StringNode); ok {
				return "." + method.Value, n.Arguments, true
			}
		}
	case *ast.BuiltinNode:
		for _, arg := range n.Arguments {
			if predicate, ok := arg.(*ast.PredicateNode); ok {
				arg = predicate.Node
			}
			args = append(args, arg)
		}
		return n.Name, args, true
	}
	return "", nil, false
}

func (p *conditionParser) sensor(args []ast.Node, path []Step, pos Pos) Operand {
	var text *ast.StringNode
	if len(args) == 1 {
		text, _ = args[0].(*ast.StringNode)
	}
	if text == nil {
		p.errorf(pos, `sensor takes one topic in quotes, as in sensor("health/{user}/heart")`)
		return nil
	}
	topic, err := ParsePattern(text.Value)
	topic.Pos = p.at(text)
	switch {
	case err != nil:
		p.errorf(topic.Pos, "%v", err)
	case hasWildcard(topic):
		p.errorf(topic.Pos, `a sensor is one topic; use a variable such as {user} in place of "+" or "#"`)
	case slices.Contains(topic.Variables(), ClientIDVariable):
		p.errorf(topic.Pos, "a client chooses its own id, and so could pick any sensor; use {requester}")
	default:
		return &Sensor{Topic: topic, Path: path, Pos: pos}
	}
	return nil
}

func hasWildcard(p Pattern) bool {
	return slices.ContainsFunc(p.Levels, func(l Level) bool { return l.Kind == LevelAny || l.Kind == LevelRest })
}

// IsReadable reports whether o is a call of readable.
func IsReadable(o Operand) bool {
	call, ok := o.(*Call)
	return ok && call.Function == Readable
}

// WrittenTopic returns the topic of readable("a/{b}"), and false for any other operand.
func WrittenTopic(o Operand) (Pattern, bool) {
	if !IsReadable(o) {
		return Pattern{}, false
	}
	literal, ok := o.(*Call).Args[0].(*Literal)
	if !ok {
		return Pattern{}, false
	}
	topic, err := ParsePattern(literal.Value.Text)
	topic.Pos = literal.Pos
	return topic, err == nil
}

func (p *conditionParser) call(function Function, nodes []ast.Node, pos Pos) Operand {
	signature, known := signatures[function]
	if !known {
		names := []string{"sensor", "has", "age", "mean", "min", "max", "count", "distance", "cidr", "readable"}
		if function[0] == '.' {
			p.errorf(pos, `conditions have no methods; write an operator, as in message.topic startsWith "home/"`)
		} else {
			p.errorf(pos, "unknown function %q%s", function, diag.Choices(string(function), names))
		}
		return nil
	}
	var args []Operand
	for _, n := range nodes {
		args = append(args, p.operand(n))
	}
	if slices.Contains(args, nil) {
		return nil
	}
	if len(args) != signature.args || !argumentsFit(function, args) {
		p.errorf(pos, "wrong arguments for %s; it is used as in %s", function, signature.example)
		return nil
	}
	switch function {
	case Mean, Min, Max, Count:
		return p.window(function, args[0].(*Sensor), args[1].(*Literal), pos)
	case Readable:
		if literal, ok := args[0].(*Literal); ok {
			if topic, err := ParsePattern(literal.Value.Text); err != nil {
				p.errorf(literal.Pos, "%v", err)
			} else if hasWildcard(topic) {
				p.errorf(literal.Pos, `readable asks about one topic; use a variable such as {device} in place of "+" or "#"`)
			}
		}
	case CIDR:
		network := args[1].(*Literal)
		if _, err := netip.ParsePrefix(network.Value.Text); err != nil {
			p.errorf(network.Pos, `%s is not a network; write it as in "10.0.0.0/8", or "10.0.0.1/32" for one address`, network)
		}
	}
	return &Call{Function: function, Args: args, Pos: pos}
}

func argumentsFit(function Function, args []Operand) bool {
	_, onSensor := args[0].(*Sensor)
	_, onField := args[0].(*Field)
	_, onWindow := args[0].(*Window)
	last, isLiteral := args[len(args)-1].(*Literal)
	endsInText := isLiteral && last.Value.Kind == String
	switch function {
	case Has:
		return onSensor || onField || onWindow
	case Age:
		return onSensor
	case Readable:
		return mayBe(args[0], String)
	case Distance:
		return !slices.ContainsFunc(args, func(o Operand) bool { return !mayBe(o, Number) })
	case CIDR:
		return mayBe(args[0], String) && endsInText
	default:
		return onSensor && endsInText
	}
}

func (p *conditionParser) window(function Function, sensor *Sensor, length *Literal, pos Pos) Operand {
	d, err := yamlfile.ParseDuration(length.Value.Text)
	switch {
	case err != nil:
		p.errorf(length.Pos, "%v", err)
	case d < minWindow || d > maxWindow:
		p.errorf(length.Pos, "a window is from %s to %s long", DurationString(minWindow), DurationString(maxWindow))
	}
	return &Window{Function: function, Sensor: sensor, Length: d, Pos: pos}
}
