package language

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxLevels is the depth of the deepest topic that the broker accepts.
const maxLevels = 64

// LevelKind says what one level of a Pattern matches.
type LevelKind uint8

// The kinds of level.
const (
	LevelLiteral  LevelKind = iota // exactly Text
	LevelMixed                     // text and variables, as in dev-{client_id}; never in an entity's pattern
	LevelVariable                  // {Text}
	LevelAny                       // +
	LevelRest                      // #
)

// Level is the part of a Pattern between two slashes.
type Level struct {
	Kind     LevelKind
	Text     string   // the literal, or the name of the variable
	Template Template // for LevelMixed
}

// Pattern is an MQTT topic filter whose levels may hold {variables}. As in
// MQTT, "a/#" also matches "a", and only a literal first level matches a
// topic that starts with "$".
type Pattern struct {
	Levels []Level
	Pos    Pos
}

// ParsePattern reads a pattern such as "health/{user}/#".
func ParsePattern(text string) (Pattern, error) {
	switch {
	case text == "":
		return Pattern{}, errors.New("a topic cannot be empty")
	case !utf8.ValidString(text) || strings.ContainsRune(text, 0):
		return Pattern{}, errors.New("a topic must be UTF-8 without a null character")
	case strings.Count(text, "/") >= maxLevels:
		return Pattern{}, fmt.Errorf("a topic has at most %d levels", maxLevels)
	}
	parts := strings.Split(text, "/")
	p := Pattern{Levels: make([]Level, len(parts))}
	for i, part := range parts {
		level, err := parseLevel(part)
		if err != nil {
			return Pattern{}, err
		}
		if level.Kind == LevelRest && i < len(parts)-1 {
			return Pattern{}, errors.New(`"#" must be the last level; "+" stands for one level`)
		}
		p.Levels[i] = level
	}
	return p, nil
}

func parseLevel(text string) (Level, error) {
	switch {
	case text == "+":
		return Level{Kind: LevelAny}, nil
	case text == "#":
		return Level{Kind: LevelRest}, nil
	case strings.ContainsAny(text, "+#"):
		return Level{}, errors.New(`"+" and "#" must fill a whole level`)
	case !strings.ContainsAny(text, "{}"):
		return Level{Text: text}, nil
	}
	t, err := ParseTemplate(text)
	switch {
	case err != nil:
		return Level{}, err
	case len(t) > 1:
		return Level{Kind: LevelMixed, Template: t}, nil
	case t[0].Variable != "":
		return Level{Kind: LevelVariable, Text: t[0].Variable}, nil
	}
	return Level{Text: t[0].Text}, nil
}

// String spells the level as ParsePattern reads it.
func (l Level) String() string {
	switch l.Kind {
	case LevelMixed:
		return l.Template.String()
	case LevelVariable:
		return "{" + l.Text + "}"
	case LevelAny:
		return "+"
	case LevelRest:
		return "#"
	default:
		return Escape(l.Text)
	}
}

// String spells the pattern as ParsePattern reads it.
func (p Pattern) String() string { return p.join(Level.String) }

// Filter returns the pattern as an MQTT filter, with "+" for each level that has a variable.
func (p Pattern) Filter() string {
	return p.join(func(l Level) string {
		switch l.Kind {
		case LevelLiteral:
			return l.Text
		case LevelRest:
			return "#"
		default:
			return "+"
		}
	})
}

func (p Pattern) join(spell func(Level) string) string {
	parts := make([]string, len(p.Levels))
	for i, level := range p.Levels {
		parts[i] = spell(level)
	}
	return strings.Join(parts, "/")
}

// Variables lists the pattern's variables, from the left.
func (p Pattern) Variables() []string {
	var names []string
	for _, level := range p.Levels {
		if level.Kind == LevelVariable {
			names = append(names, level.Text)
		}
		names = append(names, level.Template.Variables()...)
	}
	return names
}

// Index returns the level that the variable fills, or -1.
func (p Pattern) Index(variable string) int {
	return slices.IndexFunc(p.Levels, func(l Level) bool { return l.Kind == LevelVariable && l.Text == variable })
}

// Compare is negative if p is more specific than q, and positive if it is less so.
// Level by level from the left, a literal comes first, then a variable or "+", then "#".
func (p Pattern) Compare(q Pattern) int {
	return slices.CompareFunc(p.Levels, q.Levels, func(a, b Level) int {
		return cmp.Compare(a.Kind.breadth(), b.Kind.breadth())
	})
}

func (k LevelKind) breadth() int {
	switch k {
	case LevelLiteral:
		return 0
	case LevelRest:
		return 2
	default:
		return 1
	}
}

// Bind fills in some variables of p. It fails if a value could not be part of a level.
func Bind(p Pattern, values map[string]string) (Pattern, bool) {
	for value := range maps.Values(values) {
		if strings.ContainsAny(value, "/+#") {
			return Pattern{}, false
		}
	}
	text := p.join(func(level Level) string {
		parts := slices.Clone(level.Template)
		if level.Kind == LevelVariable {
			parts = Template{{Variable: level.Text}}
		} else if level.Kind != LevelMixed {
			return level.String()
		}
		for i, part := range parts {
			if value, ok := values[part.Variable]; ok {
				parts[i] = Part{Text: value}
			}
		}
		return parts.String()
	})
	bound, err := ParsePattern(text)
	bound.Pos = p.Pos
	return bound, err == nil
}
