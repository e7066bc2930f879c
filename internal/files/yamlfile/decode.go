package yamlfile

import (
	"cmp"
	"encoding"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// At is a value and its place. Pos is zero if the value was absent or did not decode.
type At[T any] struct {
	Value T
	Pos   diag.Pos
}

// Given reports whether the file has a good value here.
func (a At[T]) Given() bool { return a.Pos.Line > 0 }

func (a *At[T]) decode(f *File, label string, n *Node) bool {
	ok := f.decode(label, n, reflect.ValueOf(&a.Value).Elem())
	if ok {
		a.Pos = n.Pos
	}
	return ok
}

// Decode fills the value that target points to, adds what is wrong to
// Problems, and reports whether all was well.
//
// It knows strings, booleans, numbers, time.Duration, encoding.TextUnmarshaler,
// At, pointers, slices, maps with string keys, and structs with `yaml:"key"`
// tags. One value may stand for a list. An absent key leaves its field as it
// is. An unknown key is a problem, and so is a key without a value, except
// that a *Node takes anything.
func (f *File) Decode(n *Node, target any) bool { return f.DecodeAs("", n, target) }

// DecodeAs is Decode for the value of a key, which its messages then name.
func (f *File) DecodeAs(key string, n *Node, target any) bool {
	return f.decode(key, n, reflect.ValueOf(target).Elem())
}

func (f *File) decode(key string, n *Node, v reflect.Value) bool {
	switch target := v.Addr().Interface().(type) {
	case **Node:
		*target = n
		return true
	case interface {
		decode(f *File, label string, n *Node) bool
	}:
		return target.decode(f, key, n)
	case encoding.TextUnmarshaler:
		return f.scalar(key, n, func(text string) error { return target.UnmarshalText([]byte(text)) })
	}
	if n.Kind == Null {
		return f.Missing(key, n)
	}
	switch v.Kind() {
	case reflect.Pointer:
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		return f.decode(key, n, v.Elem())
	case reflect.Slice:
		return f.decodeSlice(key, n, v)
	case reflect.Map:
		return f.ExpectMapping(key, n) && f.decodeMap(n, v)
	case reflect.Struct:
		return f.ExpectMapping(key, n) && f.decodeStruct(n, v)
	default:
		return f.scalar(key, n, func(text string) error { return setScalar(v, text) })
	}
}

func (f *File) decodeSlice(key string, n *Node, v reflect.Value) bool {
	if n.Kind == Scalar && !n.Quoted && strings.Contains(n.Text, ",") {
		f.Errorf(n.Pos, "%s holds a comma; write several values as [a, b], or put quotes around one", subject(key))
		return false
	}
	items, ok := n.List(), true
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		ok = f.decode(key, item, v.Index(i)) && ok
	}
	return ok
}

func (f *File) decodeMap(n *Node, v reflect.Value) bool {
	ok := true
	v.Set(reflect.MakeMapWithSize(v.Type(), len(n.Pairs)))
	for _, pair := range n.Pairs {
		element := reflect.New(v.Type().Elem()).Elem()
		ok = f.decode(pair.Key.Text, pair.Value, element) && ok
		v.SetMapIndex(reflect.ValueOf(pair.Key.Text).Convert(v.Type().Key()), element)
	}
	return ok
}

func (f *File) decodeStruct(n *Node, v reflect.Value) bool {
	keys, ok := fieldsOf(v.Type()), true
	for _, pair := range n.Pairs {
		key := pair.Key.Text
		if field, known := keys.index[key]; known {
			ok = f.decode(key, pair.Value, v.Field(field)) && ok
			continue
		}
		hint := diag.Choices(key, keys.names)
		if name, _, joined := strings.Cut(key, ":"); joined {
			key, hint = name+":…", "; put a space after the colon" // the rest may be a secret
		}
		f.Errorf(pair.Key.Pos, "unknown key %q%s", key, hint)
		ok = false
	}
	return ok
}

func (f *File) scalar(key string, n *Node, set func(text string) error) bool {
	text := n.Text
	switch {
	case n.Kind == Null:
		return f.Missing(key, n)
	case n.isBareVariable():
		text = "{" + n.Pairs[0].Key.Text + "}"
	case n.Kind == Mapping:
		f.Errorf(n.Pos, `%s must be a single value, not %s; if it holds ": " or braces, put it in quotes`, subject(key), n.describe())
		return false
	case n.Kind == Sequence:
		f.Errorf(n.Pos, "%s must be a single value, not %s", subject(key), n.describe())
		return false
	}
	err := set(text)
	if err != nil {
		f.Errorf(n.Pos, "%s: %v", subject(key), err)
	}
	return err == nil
}

// isBareVariable recognises {user} without quotes, which YAML reads as a key without a value.
func (n *Node) isBareVariable() bool {
	return n.style&yaml.FlowStyle != 0 && len(n.Pairs) == 1 && n.Pairs[0].Value.Kind == Null && n.Pairs[0].Value.Text == ""
}

// ExpectMapping reports whether n is a mapping, and adds a problem if it is not.
func (f *File) ExpectMapping(key string, n *Node) bool {
	if n.Kind != Mapping {
		f.Errorf(n.Pos, `%s must be written as "key: value" pairs, not as %s`, subject(key), n.describe())
	}
	return n.Kind == Mapping
}

// Missing adds the problem that the Null node n stands where a value is needed, and returns false.
func (f *File) Missing(key string, n *Node) bool {
	hint := f.commentHint(n.Pos)
	if n.Text != "" {
		hint = "; put " + n.Text + " in quotes if it is a name"
	}
	f.Errorf(n.Pos, "%s is empty%s", subject(key), cmp.Or(hint, "; give it a value, or remove it"))
	return false
}

func subject(key string) string {
	if key == "" {
		return "this"
	}
	return `"` + key + `"`
}
