package yamlfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// syntaxError reports a parser's error by its likely cause.
func (f *File) syntaxError(err error) {
	var e *yaml.LoadError
	if !errors.As(err, &e) {
		f.Errorf(diag.Pos{File: f.Name}, "%v", err)
		return
	}
	pos := diag.Pos{File: f.Name, Line: e.Mark.Line, Column: e.Mark.Column}
	opened := diag.Pos{File: f.Name, Line: e.ContextMark.Line, Column: e.ContextMark.Column}
	runesBefore, after := f.around(pos)
	before := strings.TrimRight(string(runesBefore), " \t")
	at := func(characters string) bool { return len(after) > 0 && strings.ContainsRune(characters, after[0]) }
	says := func(part string) bool { return strings.Contains(e.Message+" "+e.ContextMsg, part) }
	inBrackets := says("flow")

	switch {
	case says("max depth"):
		f.Errorf(pos, "values are nested more than %d deep", maxDepth)
	case at("\t") || before == "" && slices.Contains(runesBefore, '\t'):
		f.Errorf(pos, "a tab is used to indent; YAML needs spaces")
	case strings.HasPrefix(string(after), "```"):
		f.Errorf(pos, "this is a Markdown fence; remove the line")
	case at("#"):
		f.Errorf(pos, `"#" starts a comment here; put the value in quotes, as in "#"`)
	case says("unknown anchor") || says("scanning an alias"):
		f.Errorf(pos, `"*" starts an alias, but no such anchor is defined above; if it is text, put the value in quotes`)
	case says("escape"):
		f.Errorf(pos, `a backslash starts an escape inside double quotes; double it, or use single quotes`)
	case says("quoted scalar"):
		f.Errorf(opened, "this quote is never closed")
	case says("could not find expected ':'"):
		f.Errorf(opened, `expected "key: value"; is a colon, or the space after it, missing?`)
	case says("mapping values are not allowed"):
		f.Errorf(pos, `unexpected ":"; check the indentation and the line above, or put a value that holds ": " in quotes`)
	case at("{") && before != "" || strings.HasSuffix(before, "}") && !at("]}"):
		f.Errorf(pos, `YAML gives braces a meaning of their own; put the whole value in quotes, as in "home/{user}"`)
	case inBrackets && (before == "" || opened.Line != pos.Line):
		f.Errorf(opened, `this bracket is not closed, or a comma is missing before line %d%s`, pos.Line, f.commentHint(opened))
	case inBrackets:
		f.Errorf(pos, "expected a comma or a closing bracket; inside brackets, put a value that holds brackets or commas in quotes")
	case before == "" && says("did not find expected"):
		f.Errorf(pos, "this line is not indented like the ones that it belongs with")
	case strings.HasSuffix(before, `"`) || strings.HasSuffix(before, "'") || strings.HasSuffix(before, "]"):
		f.Errorf(pos, `YAML ends a value at its closing quote or bracket; put the whole value in single quotes`)
	case says("cannot start any token"):
		f.Errorf(pos, "a value cannot start with this character; put the whole value in quotes")
	default:
		f.Errorf(pos, "%s", strings.TrimSpace(fmt.Sprintf("not valid YAML: %s %s", e.Message, e.ContextMsg)))
	}
}

// commentHint points out a "#" after pos, which may have been meant as a topic.
func (f *File) commentHint(pos diag.Pos) string {
	if _, after := f.around(pos); slices.Contains(after, '#') {
		return `; a "#" after a space starts a comment, so put such a value in quotes`
	}
	return ""
}
