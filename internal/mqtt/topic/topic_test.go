package topic

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		filter, name string
		want         bool
	}{
		{"a/b", "a/b", true},
		{"a/b", "a/b/", false},
		{"a/+", "a/", true},
		{"a/+", "a", false},
		{"a/#", "a", true},
		{"a/+/#", "a/b", true},
		{"+/+", "/a", true},
		{"#", "$SYS/a", false},
		{"+/a", "$SYS/a", false},
		{"$SYS/#", "$SYS/a", true},
		{"a/+", "a/$b", true},
	} {
		if got := Match(c.filter, c.name); got != c.want {
			t.Errorf("Match(%q, %q) = %v", c.filter, c.name, got)
		}
	}
}

func TestValidity(t *testing.T) {
	for _, c := range []struct {
		text         string
		name, filter bool
	}{
		{"a b/ü", true, true},
		{"/", true, true},
		{"a/+/#", false, true},
		{"a/#/b", false, false},
		{"a+", false, false},
		{"", false, false},
		{"a\x00", false, false},
		{"\xff", false, false},
	} {
		if name, filter := CheckName(c.text) == nil, CheckFilter(c.text) == nil; name != c.name || filter != c.filter {
			t.Errorf("%q: valid as a name %v, as a filter %v", c.text, name, filter)
		}
	}
}

func TestWildAt(t *testing.T) {
	for filter, want := range map[string]bool{"a/+/c": true, "#": true, "a/#": true, "+/b/+": false, "+/b/#": false, "a": false} {
		if got := WildAt(filter, 0b10); got != want {
			t.Errorf("WildAt(%q, second level) = %v", filter, got)
		}
	}
}

func TestTreeAgreesWithMatch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(levels ...string) (keys []string, tree *Tree[string]) {
		tree = new(Tree[string])
		for range 400 {
			parts := make([]string, 1+random.IntN(4))
			for i := range parts {
				parts[i] = levels[random.IntN(len(levels))]
			}
			key := strings.Join(parts, "/")
			if i := slices.Index(keys, key); i >= 0 {
				keys = slices.Delete(keys, i, i+1)
				tree.Delete(key)
			} else if CheckFilter(key) == nil {
				keys = append(keys, key)
				tree.Set(key, key)
			}
		}
		slices.Sort(keys)
		return keys, tree
	}
	names, nameTree := draw("a", "b", "", "$c")
	filters, filterTree := draw("a", "", "$c", "+", "#")
	check := func(key string, walk func(string, func(string)), all []string, misses func(string) bool) {
		var got []string
		walk(key, func(s string) { got = append(got, s) })
		slices.Sort(got)
		if want := slices.DeleteFunc(slices.Clone(all), misses); !slices.Equal(got, want) {
			t.Fatalf("%q finds %q, want %q", key, got, want)
		}
	}
	for _, name := range names {
		check(name, filterTree.Matching, filters, func(filter string) bool { return !Match(filter, name) })
	}
	for _, filter := range filters {
		check(filter, nameTree.Within, names, func(name string) bool { return !Match(filter, name) })
		filterTree.Delete(filter)
	}
	if len(filterTree.children) != 0 {
		t.Error("an emptied tree keeps branches")
	}
}
