package policy

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// OwnerFile is what one owner has defined, in a form that a program can change and write out.
type OwnerFile struct {
	Owner       string
	Entities    []*Entity
	Situations  []*Situation
	Policies    []*Policy
	Derivations []*Derivation
}

// OwnerFile returns the items in an owner's files. The lists are the caller's,
// but the items are the model's: change a copy.
func (m *Model) OwnerFile(owner string) *OwnerFile {
	if owner == "" {
		return &OwnerFile{}
	}
	return &OwnerFile{
		Owner:       owner,
		Entities:    writtenBy(owner, m.Entities),
		Situations:  writtenBy(owner, m.Situations),
		Policies:    writtenBy(owner, m.Policies),
		Derivations: writtenBy(owner, m.Derivations),
	}
}

// Marshal writes the file as YAML. All text stays text, whatever it holds.
// Nothing is checked: that is for Parse. Of a policy's entities, only the names are used.
func (o *OwnerFile) Marshal() []byte {
	var w yamlWriter
	fmt.Fprintf(&w, "version: 1\nowner: %s\n", scalar(o.Owner))
	writeSection(&w, "entities", o.Entities, w.entity)
	writeSection(&w, "situations", o.Situations, w.situation)
	writeSection(&w, "policies", o.Policies, w.policy)
	if len(o.Derivations) > 0 {
		w.WriteString("\nderivations:\n")
	}
	for _, d := range o.Derivations {
		fmt.Fprintf(&w, "  - reveals: %s\n", scalar(d.Reveals))
		w.list("from", d.From)
		w.text("description", d.Description)
	}
	return w.Bytes()
}

type yamlWriter struct{ bytes.Buffer }

func writeSection[T language.HasItem](w *yamlWriter, section string, items []T, write func(T)) {
	if len(items) > 0 {
		fmt.Fprintf(w, "\n%s:\n", section)
	}
	for _, x := range items {
		fmt.Fprintf(w, "  %s:\n", scalar(language.ItemOf(x).Name))
		w.text("description", language.ItemOf(x).Description)
		write(x)
	}
}

func (w *yamlWriter) entity(e *Entity) {
	inherited := e.Enclosing
	if inherited == nil {
		inherited = &Entity{}
	}
	w.list("topics", spelled(e.Topics))
	w.list("things", spelled(e.Things))
	if e.Data != inherited.Data {
		w.text("data", e.Data)
	}
	if e.Format != inherited.Format {
		w.text("format", e.Format)
	}
	if e.Pattern != inherited.Pattern {
		w.text("pattern", e.Pattern)
	}
	if len(e.Fields) > 0 && inherited.Fields == nil {
		w.WriteString("    fields:\n")
		for _, kind := range slices.Sorted(maps.Keys(e.Fields)) {
			w.list("  "+scalar(kind), e.Fields[kind])
		}
	}
	if e.MaxAge != inherited.MaxAge {
		w.duration("max_age", e.MaxAge)
	}
	if len(e.Attributes) > 0 {
		w.raw("attributes", Value{Kind: Object, Object: e.Attributes}.String())
	}
}

func (w *yamlWriter) situation(s *Situation) {
	w.when(s.When)
	w.duration("for", s.For)
	w.duration("hold", s.Hold)
}

func (w *yamlWriter) policy(p *Policy) {
	if p.Deny {
		w.raw("effect", "deny")
	}
	if p.Priority != 0 {
		w.raw("priority", strconv.Itoa(p.Priority))
	}
	var entities []string
	for _, e := range p.Entities {
		entities = append(entities, e.Name)
	}
	w.list("data", p.Data)
	w.list("entities", entities)
	w.list("topics", spelled(p.Topics))
	if len(p.Access) != 1 || p.Access[0] != Read {
		w.list("access", spelled(p.Access))
	}
	w.list("purposes", p.Purposes)
	w.text("from", p.From.String())
	w.text("until", p.Until.String())
	w.duration("lookback", p.Lookback)
	w.when(p.When)
	w.covered(p.Covered)
	if len(p.Constraints) > 0 {
		w.WriteString("    constraints:\n")
	}
	for _, c := range p.Constraints {
		fmt.Fprintf(w, "      - %s: %s\n", scalar(c.Kind), flowFromJSON(c.Params))
	}
}

// when writes an empty "and" as an empty condition, which Parse refuses.
func (w *yamlWriter) when(c Condition) {
	if c == nil {
		return
	}
	terms := language.Terms(And, c)
	if len(terms) <= 1 {
		w.raw("when", scalar(c.String()))
		return
	}
	w.WriteString("    when:\n")
	for _, term := range terms {
		fmt.Fprintf(w, "      - %s\n", scalar(term.String()))
	}
}

func (w *yamlWriter) raw(key, value string) { fmt.Fprintf(w, "    %s: %s\n", key, value) }

func (w *yamlWriter) text(key, text string) {
	if text != "" {
		w.raw(key, scalar(text))
	}
}

func (w *yamlWriter) duration(key string, d time.Duration) {
	if d != 0 {
		w.raw(key, language.DurationString(d))
	}
}

func (w *yamlWriter) list(key string, texts []string) {
	if len(texts) > 0 {
		w.raw(key, flowList(texts))
	}
}

func flowList(texts []string) string {
	var items []string
	for _, text := range texts {
		items = append(items, scalar(text))
	}
	return "[" + strings.Join(items, ", ") + "]"
}

func spelled[T fmt.Stringer](values []T) []string {
	var texts []string
	for _, v := range values {
		texts = append(texts, v.String())
	}
	return texts
}

// scalar spells text for any place in YAML, in the lightest quotes that are safe.
func scalar(text string) string {
	quoted := language.Quote(text)
	switch lower := strings.ToLower(text); {
	case language.IsIdentifier(text) && lower != "null" && lower != "true" && lower != "false":
		return text
	case strings.Contains(text, `"`) && strings.ReplaceAll(quoted, `\"`, `"`) == `"`+text+`"`:
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	}
	return quoted
}

// flowFromJSON respells JSON, whose strings YAML does not always read alike.
// Anything else is written as nothing, which Parse refuses.
func flowFromJSON(value jsontext.Value) string {
	if !value.IsValid() {
		return ""
	}
	var b strings.Builder
	decoder := jsontext.NewDecoder(bytes.NewReader(value))
	for {
		container, length := decoder.StackIndex(decoder.StackDepth())
		token, err := decoder.ReadToken()
		switch {
		case err != nil:
			return b.String()
		case length == 0 || token.Kind() == '}' || token.Kind() == ']':
		case container == '{' && length%2 == 1:
			b.WriteString(": ")
		default:
			b.WriteString(", ")
		}
		if token.Kind() == '"' {
			b.WriteString(scalar(token.String()))
		} else {
			b.WriteString(token.String())
		}
	}
}
