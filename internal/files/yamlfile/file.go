// Package yamlfile reads YAML strictly, and says where each problem is.
//
// Parse gives a plain tree with aliases and merge keys resolved. Scalars keep
// their spelling until a reader asks for a type, so "on", "no" and "007" are
// good names. Decode fills a struct from the tree, and collects all problems
// rather than stopping at the first.
package yamlfile

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/textfile"
)

// File is a parsed file, and the problems found in it so far.
type File struct {
	Name      string
	Lines     []string
	Documents []*Node // without the empty ones
	Size      int     // about how many bytes it would take with its aliases written out
	Problems  diag.List

	cached struct { // the line that runes last returned
		number int
		runes  []rune
	}
}

// versionLine is accepted by the parser only for YAML 1.1.
var versionLine = regexp.MustCompile(`(?m)^%YAML 1\.2`)

// Parse reads all the documents of a file. An error, always a diag.List, means
// that there is no tree. Lesser problems, such as a repeated key, are left in
// Problems, to be reported together with those that Decode finds.
func Parse(name string, raw []byte) (*File, error) {
	text, err := textfile.Decode(name, raw)
	if err != nil {
		return nil, err
	}
	f := &File{Name: name, Lines: strings.Split(text, "\n")}
	if strings.Contains(text, "%YAML") {
		text = versionLine.ReplaceAllString(text, "%YAML 1.1")
	}
	b := builder{file: f, anchors: map[*yaml.Node]anchor{}, budget: aliasAllowance + aliasFactor*len(text)}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for !b.stopped {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return f, nil
		} else if err != nil {
			f.syntaxError(err)
			break
		}
		for _, root := range document.Content {
			if n := b.node(root, 0); n.Kind != Null {
				f.Documents = append(f.Documents, n)
			}
		}
	}
	return nil, f.Problems.Err()
}

// Errorf adds a problem, with its source line.
func (f *File) Errorf(pos diag.Pos, format string, args ...any) {
	p := diag.Problem{Pos: pos, Message: fmt.Sprintf(format, args...), Source: f.line(pos.Line)}
	if strings.Contains(p.Source, "\u00a0") { // it cannot be seen, and YAML takes it for text
		p.Message += "; this line has a no-break space, as text copied from a web page does"
	}
	f.Problems = append(f.Problems, p)
}

func (f *File) line(number int) string {
	if number < 1 || number > len(f.Lines) {
		return ""
	}
	return f.Lines[number-1]
}

// runes remembers its last answer, as a whole file may be one line of JSON.
func (f *File) runes(number int) []rune {
	if f.cached.number != number {
		f.cached.number, f.cached.runes = number, []rune(f.line(number))
	}
	return f.cached.runes
}

// around splits the line of pos at its column.
func (f *File) around(pos diag.Pos) (before, after []rune) {
	line := f.runes(pos.Line)
	at := min(max(pos.Column-1, 0), len(line))
	return line[:at], line[at:]
}
