package constraint

import (
	"errors"
	"slices"

	"github.com/mqttguard/mqttguard/internal/payload"
)

var errNoFields = errors.New("the payload has no fields")

func newKeep(p *params) action {
	var paths []payload.Path
	for _, f := range p.paths("", p.root) {
		paths = append(paths, f.path)
	}
	return func(w *work) error {
		root, err := w.edit()
		if err != nil || root.Kind() == payload.Null {
			return err
		}
		if !root.IsPack() && !slices.ContainsFunc(paths, func(path payload.Path) bool { return path[0].Fits(root.Kind()) }) {
			return errNoFields
		}
		w.draft.Keep(paths)
		return nil
	}
}

func newDrop(p *params) action {
	fields := p.paths("", p.root)
	return func(w *work) error {
		root, err := w.edit()
		if err != nil || root.Kind() == payload.Null {
			return err
		}
		if root.IsPack() {
			return w.dropFromPack(root, fields)
		}
		if root.Kind() != payload.Object && root.Kind() != payload.List {
			return errNoFields
		}
		// Find all before removing any, so that indexes mean what they did.
		w.matches = w.matches[:0]
		for i := range fields {
			if !w.findDropped(root, fields[i].path) {
				return fields[i].fault(errOnTheWay)
			}
		}
		for _, m := range w.matches {
			w.draft.Remove(m.container, m.value)
		}
		return nil
	}
}

// findDropped adds the values at path to w.matches. It reports false if the
// path runs into something that could hold the field in another shape.
func (w *work) findDropped(v payload.Value, path payload.Path) bool {
	visit := func(child payload.Value) bool {
		if len(path) > 1 {
			return w.findDropped(child, path[1:])
		}
		if child.Kind() != payload.Missing {
			w.matches = append(w.matches, match{value: child, container: v})
		}
		return true
	}
	if !path[0].Fits(v.Kind()) {
		return !v.MayHoldFields()
	}
	if !path[0].Wild() {
		return visit(v.Child(path[0]))
	}
	for child := range v.Children() {
		if !visit(child) {
			return false
		}
	}
	return true
}
