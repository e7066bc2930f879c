package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strings"
	"testing"
)

type onePackage struct{ *types.Package }

func (p onePackage) Import(string) (*types.Package, error) { return p.Package, nil }

func typeCheck(t *testing.T, path, source string, imported *types.Package) *types.Package {
	t.Helper()
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "", source, 0)
	if err != nil {
		t.Fatal(err)
	}
	p, err := (&types.Config{Importer: onePackage{imported}}).Check(path, files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestBreaksInsideAMovedType(t *testing.T) {
	const released = `
type Topic struct{ Name string; Source Source; level }
type level struct{ Depth int }
type Source interface{ Read() []byte }
type format uint8
func (Topic) Format() format { return *new(format) }
func (*Topic) Reset(name string) {}
`
	for _, c := range []struct{ old, new, want string }{
		{"", "", ""},
		{"format", "layout", ""},
		{"Name string;", "Name, Owner string;", ""},
		{"Name string;", "", "p.Topic.Name: removed"},
		{"Name string;", "Name []byte;", "p.Topic.Name: changed"},
		{"Name string;", "Name string; tags []string;", "p.Topic: no longer comparable"},
		{"Depth int", "depth int", "p.Topic.Depth: removed"},
		{"Reset(name string)", "Reset(name string, n int)", "p.Topic.Reset: changed"},
		{"Reset(", "Clear(", "p.Topic.Reset: removed"},
		{"func (Topic)", "func (*Topic)", "p.Topic.Format: removed"},
		{"format uint8", "format string", "p.format: changed from uint8 to string"},
		{"Read() []byte", "Read() []byte; Close()", "p.Source: changed"},
	} {
		moved := typeCheck(t, "m/internal/moved", "package moved"+strings.ReplaceAll(released, c.old, c.new), nil)
		today := typeCheck(t, "m/p", `package p; import "m/internal/moved"; type (Topic = moved.Topic; Source = moved.Source)`, moved)
		comparison := newComparison("m")
		comparison.packages(typeCheck(t, "m/p", "package p"+released, nil), today)
		if got := strings.Join(comparison.finish(), "\n"); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%q for %q: got %q, want %q", c.new, c.old, got, c.want)
		}
	}
}
