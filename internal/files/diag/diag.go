// Package diag describes problems in the files that people write, and shows
// each with its position, its source line and a caret.
package diag

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

const (
	maxShown      = 100 // problems in the text of one List
	maxExcerpt    = 160 // characters of a source line
	excerptLeadIn = 80  // characters kept before the caret when a line is cut
)

// Pos is a place in a file. Line and Column count from 1, the column in
// characters; zero means that the part is not known.
type Pos struct {
	File   string `json:"file"`
	Line   int    `json:"line,omitempty"`
	Column int    `json:"column,omitempty"`
}

// String returns "file:line:column", without the parts that are not known.
func (p Pos) String() string {
	s := p.File
	if p.Line > 0 {
		s += fmt.Sprintf(":%d", p.Line)
		if p.Column > 0 {
			s += fmt.Sprintf(":%d", p.Column)
		}
	}
	return strings.TrimPrefix(s, ":")
}

// Problem is one error or warning.
type Problem struct {
	Pos
	Message string `json:"message"`
	Source  string `json:"source,omitempty"` // the line; leave it empty if it may hold a secret
	Warning bool   `json:"warning,omitempty"`
}

// String renders the problem, with an excerpt if it has a source line.
func (p Problem) String() string {
	head := p.Message
	if p.Warning {
		head = "warning: " + head
	}
	if at := p.Pos.String(); at != "" {
		head = at + ": " + head
	}
	head = strings.Map(printable, head)
	if p.Source == "" {
		return head
	}
	line, column := excerpt(p.Source, p.Column)
	gutter := fmt.Sprintf("%4d", p.Line)
	text := fmt.Sprintf("%s\n%s | %s", head, gutter, line)
	if column > 0 {
		text += fmt.Sprintf("\n%*s | %*s", len(gutter), "", column, "^")
	}
	return text
}

// excerpt cuts a long line down to the part around the column.
func excerpt(source string, column int) (string, int) {
	line := []rune(strings.Map(printable, source))
	column = min(column, len(line)+1)
	if cut := column - excerptLeadIn; len(line) > maxExcerpt && cut > 0 {
		line, column = line[cut:], excerptLeadIn
		line[0] = '…'
	}
	if len(line) > maxExcerpt {
		line = append(line[:maxExcerpt], '…')
	}
	return string(line), column
}

// printable keeps a file's content from steering the terminal or forging log lines.
func printable(r rune) rune {
	switch {
	case r == '\t':
		return ' '
	case unicode.IsControl(r):
		return unicode.ReplacementChar
	}
	return r
}

// List is a number of problems. As an error, it shows them in order of position.
type List []Problem //nolint:errname // it also holds warnings

// Sorted returns the problems in order of position, without repeats.
func (l List) Sorted() List {
	sorted := slices.Clone(l)
	slices.SortFunc(sorted, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line),
			cmp.Compare(a.Column, b.Column), cmp.Compare(a.Message, b.Message))
	})
	return slices.Compact(sorted)
}

// Err returns the sorted list as an error, or nil if it is empty.
func (l List) Err() error {
	if len(l) == 0 {
		return nil
	}
	return l.Sorted()
}

func (l List) Error() string {
	var parts []string
	sorted := l.Sorted()
	for _, p := range sorted[:min(len(sorted), maxShown)] {
		parts = append(parts, p.String())
	}
	if len(sorted) > maxShown {
		parts = append(parts, fmt.Sprintf("and %d more", len(sorted)-maxShown))
	}
	return strings.Join(parts, "\n")
}
