package policy

import (
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/internal/rules/language"
)

const maxNameBytes = 256

// The helpers here take a value that is absent, or that did not decode, without a further word.

func (f *fileLoader) name(t textAt) string {
	switch {
	case !t.Given():
	case strings.TrimSpace(t.Value) == "":
		f.errorf(t.Pos, "a name cannot be empty")
	case len(t.Value) > maxNameBytes:
		f.errorf(t.Pos, "a name has at most %d bytes", maxNameBytes)
	case strings.ContainsFunc(t.Value, unicode.IsControl):
		f.errorf(t.Pos, "a name cannot hold a line break or another control character")
	}
	return t.Value
}

// choice returns one of a few words, in whatever case it is written, or "".
func (f *fileLoader) choice(what string, t textAt, words ...string) string {
	word := strings.ToLower(t.Value)
	if t.Given() && !slices.Contains(words, word) {
		f.errorf(t.Pos, "unknown %s %q%s", what, t.Value, diag.Choices(t.Value, words))
		return ""
	}
	return word
}

// each applies read to the entries of a list that decoded.
func each[T any](list []textAt, read func(textAt) T) []T {
	var results []T
	for _, t := range list {
		if t.Given() {
			results = append(results, read(t))
		}
	}
	return results
}

func (f *fileLoader) access(t textAt) Access {
	if strings.EqualFold(t.Value, "readwrite") {
		f.errorf(t.Pos, "write [read, write] for both kinds of access")
		return Read
	}
	return map[string]Access{"write": Write, "history": History}[f.choice("access", t, "read", "write", "history")]
}

func (f *fileLoader) purpose(t textAt) string {
	switch purpose := f.name(t); {
	case strings.TrimSpace(purpose) == "":
	case strings.Contains(purpose, "."):
		f.errorf(t.Pos, `a purpose cannot hold "."; purposes nest with "/", as in %q`, strings.ReplaceAll(purpose, ".", "/"))
	case strings.ContainsAny(purpose, "+#,") || slices.Contains(strings.Split(purpose, "/"), ""):
		f.errorf(t.Pos, `a purpose is a name such as research or research/cardiology; write several as [a, b]`)
	}
	return t.Value
}

// patterns returns those that are well formed and pass the check, which reports its own problems.
func (f *fileLoader) patterns(list []textAt, check func(Pattern) bool) []Pattern {
	var patterns []Pattern
	for _, t := range list {
		p, err := ParsePattern(t.Value)
		p.Pos = t.Pos
		switch {
		case !t.Given():
		case err != nil:
			f.errorf(t.Pos, "%v", err)
		case check(p):
			patterns = append(patterns, p)
		}
	}
	return patterns
}

// require reports the keys that a mapping lacks, unless a misspelling of one has been reported as an unknown key.
func (f *fileLoader) require(pos Pos, what string, n *node, keys ...string) {
	for _, key := range keys {
		if n.Kind == yamlfile.Mapping && !hasKeyLike(n, key) {
			f.errorf(pos, "%s needs %q", what, key)
		}
	}
}

func hasKeyLike(n *node, keys ...string) bool {
	return slices.ContainsFunc(n.Pairs, func(p yamlfile.Pair) bool {
		return slices.Contains(keys, p.Key.Text) || diag.Suggest(p.Key.Text, keys) != ""
	})
}

// refuseEmpty reports lists without entries, which could be read as "none" or as "all".
func (f *fileLoader) refuseEmpty(n *node, keys ...string) {
	for _, key := range keys {
		if list := n.Get(key); list != nil && list.Kind == yamlfile.Sequence && len(list.Items) == 0 {
			f.errorf(list.Pos, "%q is empty; give it a value, or remove it", key)
		}
	}
}

func (f *fileLoader) attributes(root Root, n *node) map[string]Value {
	if isAbsent(n) || !f.yaml.ExpectMapping("attributes", n) {
		return nil
	}
	for _, pair := range n.Pairs {
		name := pair.Key.Text
		if language.IsBuiltin(root, name) {
			f.errorf(pair.Key.Pos, "%s.%s is built in; give the attribute another name", root, name)
		}
	}
	return f.value("attributes", n).Object
}

func (f *fileLoader) value(key string, n *node) Value {
	switch n.Kind {
	case yamlfile.Null:
		if n.Text == "" {
			f.yaml.Missing(key, n)
		}
		return Value{}
	case yamlfile.Sequence:
		v := Value{Kind: List}
		for _, element := range n.Items {
			v.List = append(v.List, f.value(key, element))
		}
		return v
	case yamlfile.Mapping:
		v := Value{Kind: Object, Object: make(map[string]Value, len(n.Pairs))}
		for _, pair := range n.Pairs {
			v.Object[pair.Key.Text] = f.value(pair.Key.Text, pair.Value)
		}
		return v
	}
	if truth, ok := n.Bool(); ok {
		return Value{Kind: Bool, Bool: truth}
	}
	if spelled, ok := n.Number(); ok {
		if number, err := strconv.ParseFloat(spelled, 64); err == nil {
			return Value{Kind: Number, Number: number, Text: spelled}
		}
	}
	return StringValue(n.Text)
}

// appendJSON appends n as compact JSON, with numbers as they are spelled.
func appendJSON(out []byte, n *node, sortKeys bool) []byte {
	switch n.Kind {
	case yamlfile.Null:
		return append(out, "null"...)
	case yamlfile.Sequence:
		out = append(out, '[')
		for i, element := range n.Items {
			out = appendJSON(appendComma(out, i), element, sortKeys)
		}
		return append(out, ']')
	case yamlfile.Mapping:
		pairs := n.Pairs
		if sortKeys {
			pairs = slices.SortedFunc(slices.Values(pairs), func(a, b yamlfile.Pair) int { return strings.Compare(a.Key.Text, b.Key.Text) })
		}
		out = append(out, '{')
		for i, pair := range pairs {
			out = appendJSONText(appendComma(out, i), pair.Key.Text)
			out = appendJSON(append(out, ':'), pair.Value, sortKeys)
		}
		return append(out, '}')
	}
	if truth, ok := n.Bool(); ok {
		return strconv.AppendBool(out, truth)
	}
	if number, ok := n.Number(); ok {
		return append(out, number...)
	}
	return appendJSONText(out, n.Text)
}

func appendComma(out []byte, index int) []byte {
	if index == 0 {
		return out
	}
	return append(out, ',')
}

func appendJSONText(out []byte, text string) []byte {
	out, _ = jsontext.AppendQuote(out, text) // fails only on invalid UTF-8, which it replaces
	return out
}
