// Command apicheck fails if the module in the working folder no longer fits a
// baseline that apidiff has written. Unlike apidiff it follows aliases and
// signatures into internal packages, as a program that uses the module can.
package main

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"go/token"
	"go/types"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/tools/go/gcexportdata"
	"golang.org/x/tools/go/packages"
)

func main() {
	for _, baseline := range os.Args[1:] {
		if err := check(baseline); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
}

func check(baseline string) error {
	module, released, err := readBaseline(baseline)
	if err != nil {
		return fmt.Errorf("%s: %w", baseline, err)
	}
	c := newComparison(module)
	paths := slices.Sorted(maps.Keys(released))
	loaded, err := packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes | packages.NeedImports}, paths...)
	if err != nil {
		return err
	}
	if packages.PrintErrors(loaded) > 0 {
		return errors.New("a released package is missing or does not compile")
	}
	for _, p := range loaded {
		c.packages(released[p.PkgPath], p.Types)
	}
	if breaks := c.finish(); len(breaks) > 0 {
		return fmt.Errorf("these changes break programs written against %s:\n%s", baseline, strings.Join(breaks, "\n"))
	}
	return nil
}

// readBaseline returns the packages that a program can import, by their paths.
func readBaseline(path string) (module string, public map[string]*types.Package, err error) {
	archive, err := zip.OpenReader(path)
	if err != nil {
		return "", nil, err
	}
	defer archive.Close()
	name, err := fs.ReadFile(archive, "module")
	if err != nil {
		return "", nil, err
	}
	public = map[string]*types.Package{}
	files, imports := token.NewFileSet(), map[string]*types.Package{}
	for _, entry := range archive.File {
		path, isPackage := strings.CutSuffix(entry.Name, ".x")
		if !isPackage || strings.Contains(path+"/", "/internal/") {
			continue
		}
		data, err := fs.ReadFile(archive, entry.Name)
		if err != nil {
			return "", nil, err
		}
		p, err := gcexportdata.Read(bytes.NewReader(data), files, imports, path)
		if err != nil {
			return "", nil, err
		}
		if p.Name() != "main" && slices.ContainsFunc(p.Scope().Names(), token.IsExported) {
			public[path] = p
		}
	}
	if len(public) == 0 {
		return "", nil, errors.New("it has no public package")
	}
	return string(name), public, nil
}
