// Package overlap relates MQTT topic filters to one another: which of them
// share a topic, and whether one takes in all the topics of another.
package overlap

import (
	"maps"
	"slices"
	"strings"
)

// Covers reports whether every topic that matches inner also matches outer.
// It goes level by level, and so misses that "+/#" covers "#".
func Covers(outer, inner string) bool {
	wide, narrow := strings.Split(outer, "/"), strings.Split(inner, "/")
	if isWildcard(wide[0]) && isReserved(narrow[0]) {
		return false
	}
	for i, level := range wide {
		switch {
		case level == "#":
			return true
		case i == len(narrow) || narrow[i] == "#", level != "+" && level != narrow[i]:
			return false
		}
	}
	return len(wide) == len(narrow)
}

// Share reports whether some topic matches both filters.
func Share(a, b string) bool {
	short, long := strings.Split(a, "/"), strings.Split(b, "/")
	if len(short) > len(long) {
		short, long = long, short
	}
	if isWildcard(short[0]) && isReserved(long[0]) || isWildcard(long[0]) && isReserved(short[0]) {
		return false
	}
	for i, level := range short {
		switch {
		case level == "#" || long[i] == "#":
			return true
		case level != long[i] && level != "+" && long[i] != "+":
			return false
		}
	}
	return len(short) == len(long) || long[len(short)] == "#"
}

// Index holds values under filters. The zero value is empty.
type Index[T any] struct {
	values   []T
	children map[string]*Index[T]
}

// Add puts a value under a filter, beside any that are there.
func (x *Index[T]) Add(filter string, value T) {
	for level := range strings.SplitSeq(filter, "/") {
		if x.children == nil {
			x.children = map[string]*Index[T]{}
		}
		if x.children[level] == nil {
			x.children[level] = &Index[T]{}
		}
		x = x.children[level]
	}
	x.values = append(x.values, value)
}

// Sharing returns the values whose filters have a topic in common with filter, in a fixed order.
func (x *Index[T]) Sharing(filter string) []T {
	return x.collect(nil, strings.Split(filter, "/"), true)
}

// Covering returns the values whose filters cover filter. Unlike Sharing, it
// never has to visit the whole index.
func (x *Index[T]) Covering(filter string) []T {
	return x.covering(nil, strings.Split(filter, "/"), true)
}

func (x *Index[T]) covering(found []T, levels []string, top bool) []T {
	if x == nil {
		return found
	}
	wildcardsMatch := !top || !isReserved(levels[0])
	if rest := x.children["#"]; rest != nil && wildcardsMatch {
		found = append(found, rest.values...)
	}
	if len(levels) == 0 {
		return append(found, x.values...)
	}
	if wildcardsMatch && levels[0] != "#" {
		found = x.children["+"].covering(found, levels[1:], false)
	}
	if !isWildcard(levels[0]) {
		found = x.children[levels[0]].covering(found, levels[1:], false)
	}
	return found
}

func (x *Index[T]) collect(found []T, levels []string, top bool) []T {
	if x == nil {
		return found
	}
	if len(levels) == 0 || levels[0] == "#" {
		found = append(found, x.values...)
	}
	wildcardsMatch := !top || !isReserved(levels[0])
	if rest := x.children["#"]; rest != nil && wildcardsMatch {
		found = append(found, rest.values...)
	}
	if len(levels) == 0 {
		return found
	}
	next := levels[1:]
	if !isWildcard(levels[0]) {
		if wildcardsMatch {
			found = x.children["+"].collect(found, next, false)
		}
		return x.children[levels[0]].collect(found, next, false)
	}
	if levels[0] == "#" {
		next = levels
	}
	for _, level := range slices.Sorted(maps.Keys(x.children)) {
		if level != "#" && (!top || !isReserved(level)) {
			found = x.children[level].collect(found, next, false)
		}
	}
	return found
}

func isWildcard(level string) bool { return level == "+" || level == "#" }

// isReserved tells the first levels that no wildcard matches [MQTT-4.7.2-1].
func isReserved(level string) bool { return strings.HasPrefix(level, "$") }
