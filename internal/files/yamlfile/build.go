package yamlfile

import (
	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

const (
	maxDepth = 64

	// Aliases may make a file this much larger than it is written.
	aliasFactor    = 32
	aliasAllowance = 1 << 20

	nodeSize = 2 // what a node adds to File.Size beside its text
)

// builder turns the parser's tree into ours.
type builder struct {
	file    *File
	anchors map[*yaml.Node]anchor
	budget  int // for file.Size
	deepest int // the greatest depth within the node being built
	stopped bool
}

type anchor struct {
	node         *Node
	size, height int
}

func (b *builder) node(y *yaml.Node, depth int) *Node {
	pos := diag.Pos{File: b.file.Name, Line: y.Line, Column: y.Column}
	if y.Kind == yaml.AliasNode {
		return b.alias(y, pos, depth)
	}
	n := &Node{Pos: pos, style: y.Style}
	sizeBefore, deepestBefore := b.file.Size, b.deepest
	b.deepest = depth
	if !b.grow(pos, nodeSize+len(y.Value), depth) {
		return n
	}
	// "! a == b" would otherwise lose its "!", and mean the opposite.
	if y.Tag == "!" || y.Style&yaml.TaggedStyle != 0 && y.Tag != "!!str" {
		b.file.Errorf(pos, `YAML takes a leading "!" for a tag; put the value in quotes, or write "not" in a condition`)
	}
	switch y.Kind {
	case yaml.MappingNode:
		n.Kind, n.Pairs = Mapping, b.pairs(y.Content, depth+1)
	case yaml.SequenceNode:
		n.Kind, n.Items = Sequence, make([]*Node, len(y.Content))
		for i, item := range y.Content {
			n.Items[i] = b.node(item, depth+1)
		}
	default:
		n.Text, n.Quoted = y.Value, y.Style != 0
		if y.Tag != "!!null" {
			n.Kind = Scalar
		}
	}
	if y.Anchor != "" {
		b.anchors[y] = anchor{node: n, size: b.file.Size - sizeBefore, height: b.deepest - depth}
	}
	b.deepest = max(b.deepest, deepestBefore)
	return n
}

func (b *builder) alias(y *yaml.Node, pos diag.Pos, depth int) *Node {
	a, complete := b.anchors[y.Alias]
	if !complete {
		b.stop(pos, "alias *%s is inside the value that it stands for", y.Value)
	}
	if !b.grow(pos, a.size, depth+a.height) {
		return &Node{Pos: pos}
	}
	return a.node
}

func (b *builder) grow(pos diag.Pos, size, depth int) bool {
	b.file.Size += size
	b.deepest = max(b.deepest, depth)
	if depth > maxDepth {
		b.stop(pos, "values are nested more than %d deep", maxDepth)
	}
	if b.file.Size > b.budget {
		b.stop(pos, "aliases make this file more than %d times as large; use fewer aliases of aliases", aliasFactor)
	}
	return !b.stopped
}

func (b *builder) stop(pos diag.Pos, format string, args ...any) {
	if !b.stopped {
		b.file.Errorf(pos, format, args...)
	}
	b.stopped = true
}

func (b *builder) pairs(content []*yaml.Node, depth int) []Pair {
	pairs := make([]Pair, 0, len(content)/2)
	seen := make(map[string]*Node, len(content)/2)
	var merged []Pair
	for i := 0; i+1 < len(content); i += 2 {
		key, value := b.node(content[i], depth), b.node(content[i+1], depth)
		switch first := seen[key.Text]; {
		case b.stopped:
			return nil
		case content[i].Tag == "!!merge":
			merged = append(merged, b.merged(key, value)...)
		case key.Kind == Sequence || key.Kind == Mapping:
			b.file.Errorf(key.Pos, "a key must be text; put it in quotes")
		case first != nil:
			b.file.Errorf(key.Pos, "%q is defined twice; the first is on line %d", key.Text, first.Pos.Line)
		default:
			if key.Kind == Null {
				key = &Node{Kind: Scalar, Pos: key.Pos, Text: key.Text}
			}
			seen[key.Text], pairs = key, append(pairs, Pair{key, value})
		}
	}
	for _, pair := range merged {
		if seen[pair.Key.Text] == nil {
			seen[pair.Key.Text], pairs = pair.Key, append(pairs, pair)
		}
	}
	return pairs
}

func (b *builder) merged(key, value *Node) []Pair {
	var pairs []Pair
	for _, source := range value.List() {
		if source.Kind != Mapping {
			b.file.Errorf(key.Pos, `"<<" merges keys with values, but got %s`, source.describe())
		}
		pairs = append(pairs, source.Pairs...)
	}
	return pairs
}
