package topic

import "strings"

// Tree keeps one value for each key. Keys are either all filters, found with
// Matching, or all names, found with Within. The zero value is empty. A Tree is
// not safe for use while it changes.
type Tree[T any] struct {
	children map[string]*Tree[T]
	value    T
	filled   bool
}

// Get returns the value that was set for exactly this key.
func (t *Tree[T]) Get(key string) (value T, ok bool) {
	for level := range strings.SplitSeq(key, "/") {
		if t = t.children[level]; t == nil {
			return value, false
		}
	}
	return t.value, t.filled
}

// Set stores value under key.
func (t *Tree[T]) Set(key string, value T) {
	for level := range strings.SplitSeq(key, "/") {
		child := t.children[level]
		if child == nil {
			if t.children == nil {
				t.children = map[string]*Tree[T]{}
			}
			child = new(Tree[T])
			t.children[strings.Clone(level)] = child // so that a level does not pin its whole key
		}
		t = child
	}
	t.value, t.filled = value, true
}

// Delete removes key, and the branches that only it needed.
func (t *Tree[T]) Delete(key string) {
	level, rest, more := strings.Cut(key, "/")
	child := t.children[level]
	switch {
	case child == nil:
		return
	case more:
		child.Delete(rest)
	default:
		*child = Tree[T]{children: child.children}
	}
	if !child.filled && len(child.children) == 0 {
		delete(t.children, level)
	}
}

// Matching visits the value of each filter that matches name.
func (t *Tree[T]) Matching(name string, visit func(T)) {
	t.matching(name, !isReserved(name), visit)
}

func (t *Tree[T]) matching(name string, wildcards bool, visit func(T)) {
	level, rest, more := strings.Cut(name, "/")
	candidates := [2]*Tree[T]{t.children[level]}
	if wildcards {
		t.children["#"].visit(visit)
		candidates[1] = t.children["+"]
	}
	for _, child := range candidates {
		switch {
		case child == nil:
		case more:
			child.matching(rest, true, visit)
		default:
			child.visit(visit)
			child.children["#"].visit(visit) // a/# matches a
		}
	}
}

// All visits every value, also those under names that start with $.
func (t *Tree[T]) All(visit func(T)) { t.within("#", false, visit) }

// Within visits the value of each name that filter matches.
func (t *Tree[T]) Within(filter string, visit func(T)) { t.within(filter, true, visit) }

func (t *Tree[T]) within(filter string, top bool, visit func(T)) {
	level, rest, more := strings.Cut(filter, "/")
	descend := func(child *Tree[T]) {
		switch {
		case child == nil:
		case level == "#":
			child.within("#", false, visit)
		case more:
			child.within(rest, false, visit)
		default:
			child.visit(visit)
		}
	}
	if level != "+" && level != "#" {
		descend(t.children[level])
		return
	}
	if level == "#" {
		t.visit(visit)
	}
	for name, child := range t.children {
		if !top || !isReserved(name) {
			descend(child)
		}
	}
}

func (t *Tree[T]) visit(visit func(T)) {
	if t != nil && t.filled {
		visit(t.value)
	}
}
