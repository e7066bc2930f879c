package evaluator

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// template is text with variables, compiled for one site: a sensor's topic, a
// situation's key, or one level of a policy's topics.
type template []piece

type piece struct {
	text     string
	variable func(*env) string // replaces text if set
}

// variable compiles a {variable}. The built-in names come before those of the
// entity's pattern, which whoever publishes can choose.
func (s site) variable(name string) func(*env) string {
	if s.situation != nil {
		i := slices.Index(s.situation.Variables, name)
		if i < 0 {
			return func(*env) string { return "" }
		}
		return func(e *env) string { return level(e.key, i) }
	}
	switch asOwner := s.author != ""; name {
	case "requester":
		return func(e *env) string { return e.requester.Name }
	case "client_id":
		return func(e *env) string { return e.requester.ClientID }
	case "owner":
		return func(e *env) string { return e.topic.owner }
	default:
		return func(e *env) string { return e.topic.variable(name, asOwner) }
	}
}

// partsOf returns a level that is not a wildcard as text and variables.
func partsOf(l policy.Level) policy.Template {
	switch l.Kind {
	case policy.LevelMixed:
		return l.Template
	case policy.LevelVariable:
		return policy.Template{{Variable: l.Text}}
	default:
		return policy.Template{{Text: l.Text}}
	}
}

// template joins levels by "/".
func (s site) template(levels ...policy.Level) template {
	var t template
	addText := func(text string) {
		if last := len(t) - 1; last >= 0 && t[last].variable == nil {
			t[last].text += text
		} else {
			t = append(t, piece{text: text})
		}
	}
	for i, l := range levels {
		if i > 0 {
			addText("/")
		}
		for _, part := range partsOf(l) {
			if part.Variable == "" {
				addText(part.Text)
			} else {
				t = append(t, piece{variable: s.variable(part.Variable)})
			}
		}
	}
	return t
}

// expand assembles the text in e.buffer. It fails for a value that is not
// exactly one topic level, so that no name reaches into another's topics.
func (t template) expand(e *env) ([]byte, bool) {
	b := e.buffer[:0]
	for _, p := range t {
		text := p.text
		if p.variable != nil {
			if text = p.variable(e); !isOneLevel(text) {
				return nil, false
			}
		}
		b = append(b, text...)
	}
	e.buffer = b
	return b, true
}

func isOneLevel(s string) bool {
	for i := range len(s) {
		if s[i] == '/' || s[i] == '+' || s[i] == '#' {
			return false
		}
	}
	return s != ""
}

// filter is a pattern from a policy's topics.
type filter struct {
	levels []template // nil for "+"
	open   bool       // it ends in "#"
	wild   bool       // its first level is not a literal
	byID   uint64     // bit i is set if level i has {client_id} in it
	varies uint64     // and here if it has any variable
}

func (s site) filters(patterns []policy.Pattern) []filter {
	filters := make([]filter, len(patterns))
	for i, pattern := range patterns {
		f := &filters[i]
		f.wild = pattern.Levels[0].Kind != policy.LevelLiteral
		for n, l := range pattern.Levels {
			if slices.Contains(partsOf(l).Variables(), "client_id") {
				f.byID |= 1 << n
			}
			if len(partsOf(l).Variables()) > 0 {
				f.varies |= 1 << n
			}
			switch l.Kind {
			case policy.LevelRest:
				f.open = true
			case policy.LevelAny:
				f.levels = append(f.levels, nil)
			default:
				f.levels = append(f.levels, s.template(l))
			}
		}
	}
	return filters
}

func matchesAny(filters []filter, e *env) bool {
	return slices.ContainsFunc(filters, func(f filter) bool { return f.matches(e) })
}

func (f filter) matches(e *env) bool {
	name, more := e.topic.name, true
	if f.wild && strings.HasPrefix(name, "$") { // [MQTT-4.7.2-1]
		return false
	}
	for n, want := range f.levels {
		if !more {
			return false
		}
		var got string
		if got, name, more = cutLevel(name); want == nil {
			continue
		}
		if e.open&Connection != 0 && f.byID&(1<<n) != 0 { // a client chooses its id
			continue
		}
		if text, ok := want.expand(e); !ok || string(text) != got && (e.open&Unnamed == 0 || got != AnyLevel || f.varies&(1<<n) == 0) {
			return false
		}
	}
	return f.open || !more
}
