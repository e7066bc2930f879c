package ownerfile

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/files/textfile"
)

// Section is a part of an owner's file that holds named items.
type Section string

// The sections that the console changes.
const (
	Entities   Section = "entities"
	Situations Section = "situations"
	Policies   Section = "policies"
)

// documents is a valid policy file as a syntax tree. Editing the tree, rather
// than writing the model out again, keeps what was written by hand: comments,
// order and spelling.
type documents []*yaml.Node

func parseDocuments(data []byte) (documents, error) {
	text, err := textfile.Decode("", data)
	if err != nil {
		return nil, err
	}
	text = strings.Replace(text, "%YAML 1.2\n", "%YAML 1.1\n", 1) // the only version the parser admits
	var file documents
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return file, nil
		} else if err != nil {
			return nil, err
		}
		if len(document.Content) == 1 && document.Content[0].Kind == yaml.MappingNode {
			file = append(file, unshared(&document))
		}
	}
}

// unshared copies a tree with its aliases and merge keys written out, so that
// changing or deleting one item cannot alter another.
func unshared(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return unshared(n.Alias)
	}
	c := *n
	c.Anchor, c.Content = "", nil
	if c.Kind == yaml.ScalarNode && strings.Contains(c.Value, "\n") {
		c.Style = yaml.DoubleQuotedStyle // the encoder does not always write blocks back alike
	}
	var merged []*yaml.Node
	for i := 0; i < len(n.Content); i++ {
		if n.Kind != yaml.MappingNode || i%2 == 1 || n.Content[i].Tag != "!!merge" {
			c.Content = append(c.Content, unshared(n.Content[i]))
			continue
		}
		i++
		if source := unshared(n.Content[i]); source.Kind == yaml.SequenceNode {
			merged = append(merged, source.Content...)
		} else {
			merged = append(merged, source)
		}
	}
	for _, source := range merged {
		for pair := range slices.Chunk(source.Content, 2) {
			if indexOf(&c, pair[0].Value) < 0 {
				c.Content = append(c.Content, pair...)
			}
		}
	}
	return &c
}

func (file documents) marshal() ([]byte, error) {
	var b bytes.Buffer
	encoder, err := yaml.NewDumper(&b, yaml.WithV3Defaults(), yaml.WithIndent(2), yaml.WithLineWidth(-1))
	if err != nil {
		return nil, err
	}
	for _, document := range file {
		if err := encoder.Dump(document); err != nil {
			return nil, err
		}
	}
	err = encoder.Close()
	return b.Bytes(), err
}

// find returns the mapping that holds an item, and the index of its name there.
func (file documents) find(section Section, name string) (items *yaml.Node, at int) {
	for _, document := range file {
		items := valueOf(document.Content[0], string(section))
		if at := indexOf(items, name); at >= 0 {
			return items, at
		}
	}
	return nil, -1
}

func (file documents) put(section Section, items *yaml.Node) {
	if items == nil {
		return
	}
	for pair := range slices.Chunk(items.Content, 2) {
		if holder, at := file.find(section, pair[0].Value); holder != nil {
			keepComments(holder.Content[at+1], pair[1])
			holder.Content[at+1] = pair[1]
			continue
		}
		root := file[len(file)-1].Content[0]
		holder := valueOf(root, string(section))
		if holder == nil || len(holder.Content) == 0 {
			holder = &yaml.Node{Kind: yaml.MappingNode}
			set(root, string(section), holder)
		}
		holder.Content = append(holder.Content, pair...)
	}
}

// keepComments moves the comments of a value that is replaced to its successor.
func keepComments(from, to *yaml.Node) {
	to.HeadComment, to.FootComment = from.HeadComment, from.FootComment
	if to.Kind == yaml.ScalarNode || to.Style == yaml.FlowStyle {
		to.LineComment = from.LineComment
	} else if from.LineComment != "" && len(to.Content) > 0 {
		defer func() {
			to.Content[0].HeadComment = strings.TrimSpace(from.LineComment + "\n" + to.Content[0].HeadComment)
		}()
	}
	switch {
	case from.Kind != to.Kind:
	case to.Kind == yaml.MappingNode:
		for pair := range slices.Chunk(to.Content, 2) {
			if at := indexOf(from, pair[0].Value); at >= 0 {
				keepComments(from.Content[at], pair[0])
				keepComments(from.Content[at+1], pair[1])
			}
		}
	case to.Style != yaml.FlowStyle:
		for i := range min(len(from.Content), len(to.Content)) {
			keepComments(from.Content[i], to.Content[i])
		}
	}
}

func (file documents) delete(section Section, name string) documents {
	if holder, at := file.find(section, name); holder != nil {
		holder.Content = slices.Delete(holder.Content, at, at+2)
	}
	return slices.DeleteFunc(file, func(document *yaml.Node) bool {
		root := document.Content[0]
		if at := indexOf(root, string(section)); at >= 0 && len(root.Content[at+1].Content) == 0 {
			root.Content = slices.Delete(root.Content, at, at+2)
		}
		return len(root.Content) == 0
	})
}

func indexOf(mapping *yaml.Node, key string) int {
	if mapping != nil && mapping.Kind == yaml.MappingNode {
		for i := 0; i < len(mapping.Content); i += 2 {
			if mapping.Content[i].Value == key {
				return i
			}
		}
	}
	return -1
}

func valueOf(mapping *yaml.Node, key string) *yaml.Node {
	if at := indexOf(mapping, key); at >= 0 {
		return mapping.Content[at+1]
	}
	return nil
}

func set(mapping *yaml.Node, key string, value *yaml.Node) {
	if at := indexOf(mapping, key); at >= 0 {
		keepComments(mapping.Content[at+1], value)
		mapping.Content[at+1] = value
		return
	}
	mapping.Content = append(mapping.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: key}, value)
}
