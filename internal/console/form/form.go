// Package form holds what the console's forms edit, and converts it to and from
// the policy model.
//
// Conditions are built as trees, never by pasting text together, so whatever a
// user types stays a value. A part of a policy that the form has no fields for
// becomes a "custom" term or step and is carried through unchanged.
package form

import (
	"regexp"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// InputError is something that the user has to correct, in a sentence for them.
type InputError string

func (e InputError) Error() string { return string(e) }

// Limits on one form.
const (
	maxDepth = 5   // groups inside groups
	maxTerms = 200 // in one group
	maxSteps = 32
)

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?$`)

// distinct drops empty and repeated texts.
func distinct(texts []string) []string {
	var kept []string
	seen := map[string]bool{"": true}
	for _, text := range texts {
		if !seen[text] {
			seen[text], kept = true, append(kept, text)
		}
	}
	return kept
}

// note undoes a browser's spelling of line breaks.
func note(typed string) string { return strings.TrimSpace(strings.ReplaceAll(typed, "\r\n", "\n")) }

// split cuts a typed list into its items.
func split(text, separator string) []string {
	items := strings.Split(text, separator)
	for i := range items {
		items[i] = strings.TrimSpace(items[i])
	}
	return distinct(items)
}

func patterns(lines string) ([]policy.Pattern, error) {
	var all []policy.Pattern
	for _, line := range strings.FieldsFunc(lines, func(r rune) bool { return r == '\r' || r == '\n' }) {
		if strings.TrimSpace(line) == "" {
			continue
		}
		p, err := policy.ParsePattern(line)
		if err != nil {
			return nil, InputError("The topic " + line + " cannot be used: " + err.Error() + ".")
		}
		all = append(all, p)
	}
	return all, nil
}

func compare(left policy.Operand, operator policy.Operator, right policy.Value) policy.Condition {
	return &policy.Comparison{Left: left, Operator: operator, Right: &policy.Literal{Value: right}}
}

func listOf(texts []string) policy.Value {
	list := policy.Value{Kind: policy.List}
	for _, text := range texts {
		list.List = append(list.List, policy.StringValue(text))
	}
	return list
}

// textsOf returns the strings in a constant that is a string or a list of them.
func textsOf(v policy.Value) (texts []string, ok bool) {
	if v.Kind != policy.List {
		return []string{v.Text}, v.Kind == policy.String && v.Text != ""
	}
	for _, element := range v.List {
		if element.Kind != policy.String || element.Text == "" {
			return nil, false
		}
		texts = append(texts, element.Text)
	}
	return texts, len(texts) > 0
}
