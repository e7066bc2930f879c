package policy

import (
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// What one entity's "fields" may hold. Each kind is a decision of its own.
const (
	maxKinds      = 32
	maxFieldPaths = 512
)

func (f *fileLoader) fields(e *Entity, n *node) {
	switch {
	case n == nil:
		return
	case isAbsent(n):
		f.yaml.Missing("fields", n)
		return
	case !f.yaml.ExpectMapping("fields", n):
		return
	case len(n.Pairs) == 0:
		f.errorf(n.Pos, `"fields" is empty; write it as in {presence: [occupancy]}, or remove it`)
	}
	e.Fields = map[string][]string{}
	kindOf := map[string]string{} // by path
	for _, pair := range n.Pairs {
		kind := f.name(textAt{Value: pair.Key.Text, Pos: pair.Key.Pos})
		var paths []textAt
		f.yaml.DecodeAs(kind, pair.Value, &paths)
		f.refuseEmpty(n, kind)
		e.Fields[kind] = each(paths, func(path textAt) string {
			if _, err := payload.ParsePath(path.Value); err != nil {
				f.errorf(path.Pos, "%v", err)
			} else if other, taken := kindOf[path.Value]; taken {
				f.errorf(path.Pos, "the field %q is already of the kind %q", path.Value, other)
			}
			kindOf[path.Value] = kind
			return path.Value
		})
	}
	if len(e.Fields) > maxKinds || len(kindOf) > maxFieldPaths {
		f.errorf(n.Pos, "an entity has at most %d kinds with %d fields in all", maxKinds, maxFieldPaths)
	}
}

// checkFields refuses a field that the entity's format cannot have. What it was
// meant for would otherwise go out as the entity's own kind of data.
func (l *loader) checkFields(e *Entity) {
	if e.Enclosing != nil && e.Enclosing.Fields != nil {
		return // they are the operator's, and go by the operator's format
	}
	for _, paths := range e.Fields {
		for _, text := range paths {
			switch path, _ := payload.ParsePath(text); {
			case e.Pattern != "":
				if !strings.Contains(e.Pattern, "{"+text+"}") {
					l.errorf(e.Pos, "%q is no part of the pattern %q", text, e.Pattern)
				}
			case e.Format == "text" || e.Format == "binary":
				l.errorf(e.Pos, `a payload of the format %s has no fields; remove "fields", or give it a "pattern"`, e.Format)
				return
			case e.Format == "senml" && len(path) > 1:
				l.errorf(e.Pos, `a field of a SenML pack is a record's name; write \. for the dot in %q`, text)
			}
		}
	}
}
