package evaluator

import (
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// trie finds values by the topic patterns that they are filed under. A level
// with a variable in it counts as "+". The zero value is empty.
type trie[T any] struct {
	literals map[string]*trie[T]
	wild     *trie[T]
	exact    *T // for the pattern that ends here
	rest     *T // for the one that goes on with "#"
}

// slot returns where the value for a pattern is kept.
func (n *trie[T]) slot(pattern policy.Pattern) **T {
	for _, l := range pattern.Levels {
		switch l.Kind {
		case policy.LevelRest:
			return &n.rest
		case policy.LevelLiteral:
			if n.literals == nil {
				n.literals = map[string]*trie[T]{}
			}
			if n.literals[l.Text] == nil {
				n.literals[l.Text] = new(trie[T])
			}
			n = n.literals[l.Text]
		default:
			n = ensure(&n.wild)
		}
	}
	return &n.exact
}

// best returns the value of the most specific pattern that matches, or nil.
func (n *trie[T]) best(name string) (found *T) {
	n.match(name, func(v *T) bool {
		found = v
		return false
	})
	return found
}

// match yields the values of the patterns that match, the most specific first.
// A leading wildcard does not match a topic that starts with "$" [MQTT-4.7.2-1].
func (n *trie[T]) match(name string, yield func(*T) bool) {
	if n.literals == nil && n.wild == nil && n.rest == nil {
		return
	}
	if !strings.HasPrefix(name, "$") {
		n.walk(name, true, yield)
	} else if first, rest, more := cutLevel(name); n.literals[first] != nil {
		n.literals[first].walk(rest, more, yield)
	}
}

// walk reports false once yield has.
func (n *trie[T]) walk(name string, more bool, yield func(*T) bool) bool {
	if more {
		first, rest, more := cutLevel(name)
		if next := n.literals[first]; next != nil && !next.walk(rest, more, yield) {
			return false
		}
		if n.wild != nil && !n.wild.walk(rest, more, yield) {
			return false
		}
	} else if n.exact != nil && !yield(n.exact) {
		return false
	}
	return n.rest == nil || yield(n.rest)
}

// ensure returns *p, after making it if it is nil.
func ensure[T any](p **T) *T {
	if *p == nil {
		*p = new(T)
	}
	return *p
}
