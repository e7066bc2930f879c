package ownerfile

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/nodesync/records"
)

// An owner's file has derivations only if she writes them by hand.
const derivations Section = "derivations"

var sections = []Section{Entities, Situations, derivations, Policies}

// Split returns the file's items, named like "policies/doctor". Comments and layout are no part of them.
func (*Shared) Split(data []byte) (parts []records.Part, err error) {
	file, err := parseDocuments(data)
	if err != nil {
		return nil, err
	}
	for _, document := range file {
		for _, section := range sections {
			items := valueOf(document.Content[0], string(section))
			if items == nil || items.Kind != yaml.MappingNode {
				continue
			}
			for pair := range slices.Chunk(items.Content, 2) {
				content, err := documents{withoutLayout(pair[1])}.marshal()
				if err != nil {
					return nil, err
				}
				parts = append(parts, records.Part{Name: string(section) + "/" + pair[0].Value, Content: content})
			}
		}
	}
	return parts, nil
}

func withoutLayout(n *yaml.Node) *yaml.Node {
	bare := &yaml.Node{Kind: n.Kind, Tag: n.Tag, Value: n.Value, Style: n.Style &^ yaml.FlowStyle}
	for _, child := range n.Content {
		bare.Content = append(bare.Content, withoutLayout(child))
	}
	return bare
}

// item is a part of one of the files that are merged.
type item struct {
	records.Part
	section Section
	name    string
	node    *yaml.Node
}

func itemOf(p records.Part) (*item, error) {
	var document yaml.Node
	if err := yaml.Unmarshal(p.Content, &document); err != nil || len(document.Content) != 1 {
		return nil, fmt.Errorf("%s cannot be read", p.Name)
	}
	section, name, _ := strings.Cut(p.Name, "/")
	return &item{Part: p, section: Section(section), name: name, node: document.Content[0]}, nil
}

func (it *item) isDeny() bool {
	effect := valueOf(it.node, "effect")
	return it.section == Policies && effect != nil && effect.Value == "deny"
}

func (it *item) isGrant() bool { return it.section == Policies && !it.isDeny() }

// merger chooses the items of the merged file.
type merger struct {
	kept    []*item
	byName  map[string]*item        // by Part.Name
	names   map[string]bool         // of all parts, which a new name must avoid
	origins map[records.Origin]bool // of those that are kept
	// leftOut are entities and situations whose name now means the other version's.
	leftOut   []*item
	conflicts []records.Conflict
}

// Merge keeps the changes of all versions where they concern different items. Where
// they conflict, every deny stays, a deleted grant stays deleted, and otherwise the
// later change wins. So the result shares nothing that one of the versions has stopped.
func (s *Shared) Merge(latest []byte, parts []records.Part) ([]byte, []records.Conflict, error) {
	m := merger{byName: map[string]*item{}, names: map[string]bool{}, origins: map[records.Origin]bool{}}
	var items []*item
	for _, p := range parts {
		it, err := itemOf(p)
		if err != nil {
			return nil, nil, err
		}
		items, m.names[p.Name] = append(items, it), true
	}
	for _, it := range items {
		if !it.Replaced {
			m.choose(it)
		}
	}
	// One node may have deleted an entity or a situation that the other has just used.
	for _, section := range []Section{Situations, Entities} {
		for _, it := range items {
			if it.section == section && m.byName[it.Name] == nil && slices.ContainsFunc(m.kept, it.isNamedBy) {
				m.keep(it)
			}
		}
	}
	data, err := s.rewrite(latest, &m)
	return data, m.conflicts, err
}

// isNamedBy errs on the side of yes: the name may be a word of a description.
func (it *item) isNamedBy(other *item) bool { return bytes.Contains(other.Content, []byte(it.name)) }

func (m *merger) choose(it *item) {
	changedTwice := m.origins[it.Origin]
	switch {
	case it.isDeny():
		if it.Deleted || it.Unmatched || changedTwice {
			m.report(it, "“%s” differed between two nodes. It withholds something, so all of it applies.", false)
		}
		m.keep(it)
	case it.isGrant() && it.Deleted && !it.Unmatched:
		m.report(it, "“%s” was changed on one node and deleted on another. It is deleted.", true)
	case it.isGrant() && it.Unmatched:
		m.report(it, "“%s” was not the same on all nodes when they were joined. This form of it does not apply.", true)
	case it.isGrant() && slices.ContainsFunc(m.leftOut, func(used *item) bool { return used.isNamedBy(it) }):
		m.report(it, "“%s” builds on a change that does not apply, so it does not apply either.", true)
	case !changedTwice && (it.isGrant() || m.byName[it.Name] == nil):
		m.keep(it)
	default:
		m.report(it, "“%s” was changed on two nodes at once. The later change applies, and this one does not.", true)
		if it.section != Policies {
			m.leftOut = append(m.leftOut, it)
		}
	}
}

// keep gives the item a free name if another has its own.
func (m *merger) keep(it *item) {
	if m.byName[it.Name] != nil {
		n := 2
		for m.names[it.Name+"_"+strconv.Itoa(n)] {
			n++
		}
		it.Name, it.name = it.Name+"_"+strconv.Itoa(n), it.name+"_"+strconv.Itoa(n)
	}
	m.kept, m.byName[it.Name] = append(m.kept, it), it
	m.names[it.Name], m.origins[it.Origin] = true, true
}

func (m *merger) report(it *item, format string, leftOut bool) {
	conflict := records.Conflict{Text: fmt.Sprintf(format, wording.Title(it.name))}
	if leftOut {
		conflict.Content = string(it.Content)
	}
	if !slices.Contains(m.conflicts, conflict) {
		m.conflicts = append(m.conflicts, conflict)
	}
}

// rewrite changes the latest file to hold the chosen items, and so keeps its comments.
func (s *Shared) rewrite(latest []byte, m *merger) ([]byte, error) {
	file, err := parseDocuments(latest)
	if err != nil {
		return nil, err
	}
	present, err := s.Split(latest)
	if err != nil {
		return nil, err
	}
	unchanged := map[string]bool{}
	for _, p := range present {
		if it := m.byName[p.Name]; it == nil {
			section, name, _ := strings.Cut(p.Name, "/")
			file = file.delete(Section(section), name)
		} else {
			unchanged[p.Name] = bytes.Equal(it.Content, p.Content)
		}
	}
	for _, it := range m.kept {
		if !unchanged[it.Name] {
			name := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: it.name}
			file.put(it.section, &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{name, it.node}})
		}
	}
	return file.marshal()
}
