package language

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// The variables that a request brings, rather than a pattern.
const (
	OwnerVariable     = "owner"
	RequesterVariable = "requester"
	ClientIDVariable  = "client_id"
)

// Template is text with variables in it, such as "{user}-watch". In a file, a
// brace that is meant literally is doubled.
type Template []Part

// Part is a piece of a Template: either text or a variable.
type Part struct {
	Text     string
	Variable string
}

var braceEscaper = strings.NewReplacer("{", "{{", "}", "}}")

// Escape doubles the braces in text, so that a Template or Pattern takes them literally.
func Escape(text string) string { return braceEscaper.Replace(text) }

// ParseTemplate reads text with {variables}.
func ParseTemplate(text string) (Template, error) {
	var t Template
	var literal []byte
	flush := func() {
		if len(literal) > 0 {
			t, literal = append(t, Part{Text: string(literal)}), nil
		}
	}
	for text != "" {
		switch {
		case strings.HasPrefix(text, "{{"), strings.HasPrefix(text, "}}"):
			literal, text = append(literal, text[0]), text[2:]
		case text[0] == '}':
			return nil, errors.New(`"}" closes no variable; write "}}" for the character itself`)
		case text[0] == '{':
			name, rest, closed := strings.Cut(text[1:], "}")
			if !closed {
				return nil, errors.New(`"{" is not closed; write "{{" for the character itself`)
			}
			if !IsIdentifier(name) {
				return nil, fmt.Errorf(`%q cannot name a variable; use letters, digits and "_"`, name)
			}
			flush()
			t, text = append(t, Part{Variable: name}), rest
		default:
			literal, text = append(literal, text[0]), text[1:]
		}
	}
	flush()
	return t, nil
}

// String spells the template as ParseTemplate reads it.
func (t Template) String() string {
	var b strings.Builder
	for _, part := range t {
		if part.Variable != "" {
			b.WriteString("{" + part.Variable + "}")
		} else {
			b.WriteString(Escape(part.Text))
		}
	}
	return b.String()
}

// Expand fills in the variables. It fails if value does not know one of them.
func (t Template) Expand(value func(variable string) (string, bool)) (string, bool) {
	text := make([]byte, 0, 64) // on the stack, so that the result is the one allocation
	for _, part := range t {
		piece, ok := part.Text, true
		if part.Variable != "" {
			piece, ok = value(part.Variable)
		}
		if !ok {
			return "", false
		}
		text = append(text, piece...)
	}
	return string(text), true
}

// Variables lists the template's variables, in order.
func (t Template) Variables() []string {
	var names []string
	for _, part := range t {
		if part.Variable != "" {
			names = append(names, part.Variable)
		}
	}
	return names
}

// SoleVariable returns the variable that is the whole template, or "".
func SoleVariable(t Template) string {
	if len(t) != 1 {
		return ""
	}
	return t[0].Variable
}

// IsIdentifier reports whether s can stand as a name without quotes.
func IsIdentifier(s string) bool {
	for i, r := range s {
		if r != '_' && !unicode.IsLetter(r) && (i == 0 || !unicode.IsDigit(r)) {
			return false
		}
	}
	return s != ""
}
