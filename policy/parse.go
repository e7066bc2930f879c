package policy

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
)

// Parse checks a set of policy files and returns their model. The error lists
// every problem, each with its place and source line.
func Parse(files ...File) (*Model, error) {
	l := newLoader()
	complete := true
	for _, file := range sortedByPath(files) {
		complete = l.file(file) && complete
	}
	// Without one of the files, every name in it would be reported as unknown.
	if complete {
		l.link()
	}
	if err := l.problems.Err(); err != nil {
		return nil, err
	}
	return l.model, nil
}

// loader builds a Model: first each file by itself, then the links between their items.
type loader struct {
	model      *Model
	problems   diag.List
	scopes     map[string]*scope // by FileOwner
	references map[*Item]references
}

func newLoader() *loader {
	return &loader{
		model:      &Model{lines: map[string][]string{}},
		scopes:     map[string]*scope{"": newScope()},
		references: map[*Item]references{},
	}
}

// references are the names that an item uses, kept with their places until all files are read.
type references struct {
	entities, kinds, situations, policies []textAt
}

func (l *loader) errorf(pos Pos, format string, args ...any) {
	l.problems = append(l.problems, l.model.Problem(pos, fmt.Sprintf(format, args...)))
}

// file reads one file, and reports whether its items are now known.
func (l *loader) file(file File) bool {
	if file.Owner != "" && len(file.Data) > maxOwnerFileBytes {
		l.errorf(Pos{File: file.Path}, "an owner's files hold at most %d KiB, and %d bytes more for each deny that has \"until\"", maxOwnerBytes>>10, endingDenyBytes)
		return false
	}
	parsed, err := yamlfile.Parse(file.Path, file.Data)
	if problems, failed := errors.AsType[diag.List](err); failed {
		l.problems = append(l.problems, problems...)
		return false
	}
	l.model.lines[file.Path] = parsed.Lines
	f := &fileLoader{loader: l, yaml: parsed}
	defer func() { l.problems = append(l.problems, parsed.Problems...) }()

	documents := make([]documentYAML, len(parsed.Documents))
	for i, n := range parsed.Documents {
		parsed.Decode(withoutExtensions(n), &documents[i])
	}
	if !f.identify(file, documents) {
		return false
	}
	for _, d := range documents {
		f.document(d)
	}
	return true
}

// withoutExtensions leaves out the keys that start with "x-", which are a place for anchors.
func withoutExtensions(document *node) *node {
	n := *document
	n.Pairs = slices.DeleteFunc(slices.Clone(n.Pairs), func(p yamlfile.Pair) bool {
		return strings.HasPrefix(p.Key.Text, "x-")
	})
	return &n
}

// fileLoader reads the items of one file.
type fileLoader struct {
	*loader
	yaml  *yamlfile.File
	owner string
	scope *scope
}

func (f *fileLoader) document(d documentYAML) {
	if d.Version.Given() && d.Version.Value != 1 {
		f.errorf(d.Version.Pos, "this mqttguard reads version 1 of the policy format, not %d", d.Version.Value)
	}
	if f.operatorOnly("requesters", d.Requesters) {
		f.named("requesters", d.Requesters, f.requester)
	}
	f.named("entities", d.Entities, f.entity)
	f.named("situations", d.Situations, f.situation)
	f.named("policies", d.Policies, f.policy)
	f.listed(d.Derivations, f.derivation)
	if f.operatorOnly("tests", d.Tests) {
		f.listed(d.Tests, f.test)
	}
}

func isAbsent(n *node) bool { return n == nil || n.Kind == yamlfile.Null }

func (f *fileLoader) named(section string, n *node, read func(Item, *node)) {
	if isAbsent(n) || !f.yaml.ExpectMapping(section, n) {
		return
	}
	for _, pair := range n.Pairs {
		name := f.name(textAt{Value: pair.Key.Text, Pos: pair.Key.Pos})
		read(Item{Name: name, Pos: pair.Key.Pos, FileOwner: f.owner}, pair.Value)
	}
}

func (f *fileLoader) listed(n *node, read func(Item, *node)) {
	if isAbsent(n) {
		return
	}
	for _, element := range n.List() {
		read(Item{Pos: element.Pos, FileOwner: f.owner}, element)
	}
}
