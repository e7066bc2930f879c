package config

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
)

// Load reads and checks the file at path. It opens none of the files that the
// configuration names. The error lists every problem with its line and column,
// and shows no password or token.
func Load(path string) (*Config, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	return parse(path, raw)
}

func parse(path string, raw []byte) (*Config, error) {
	file, err := yamlfile.Parse(path, raw)
	if problems, ok := errors.AsType[diag.List](err); ok {
		return nil, redact(problems, nil).Err()
	} else if err != nil {
		return nil, err
	}
	root := place{file: file, node: joinDocuments(file), pos: diag.Pos{File: path}}
	root.expandEnvironment(map[*yamlfile.Node]bool{})
	convertUnits(root)

	c := Default()
	file.Decode(root.node, c)
	c.complete(root)
	if len(file.Problems) > 0 {
		return nil, redact(firstAtEachPlace(file.Problems), c.SourceNames()).Err()
	}
	return c, nil
}

// joinDocuments reads the documents of a file as one mapping.
func joinDocuments(file *yamlfile.File) *yamlfile.Node {
	root := &yamlfile.Node{Kind: yamlfile.Mapping}
	firstLine := map[string]int{}
	for _, document := range file.Documents {
		file.ExpectMapping("", document)
		for _, pair := range document.Pairs {
			if line, taken := firstLine[pair.Key.Text]; taken {
				file.Errorf(pair.Key.Pos, "%q is defined twice; the first is on line %d", pair.Key.Text, line)
				continue
			}
			firstLine[pair.Key.Text] = pair.Key.Pos.Line
			root.Pairs = append(root.Pairs, pair)
		}
	}
	return root
}

// firstAtEachPlace drops the problems that only follow from an earlier one.
func firstAtEachPlace(problems diag.List) diag.List {
	seen := map[diag.Pos]bool{}
	return slices.DeleteFunc(problems, func(p diag.Problem) bool {
		repeat := seen[p.Pos]
		seen[p.Pos] = true
		return repeat
	})
}
