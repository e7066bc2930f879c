package overlap

import (
	"slices"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// paths returns all the ways to join up to depth of the words.
func paths(depth int, words ...string) []string {
	all := slices.Clone(words)
	if depth > 1 {
		for _, rest := range paths(depth-1, words...) {
			for _, word := range words {
				all = append(all, word+"/"+rest)
			}
		}
	}
	return all
}

func TestAllSmallFiltersAgainstTheirTopics(t *testing.T) {
	topics := paths(4, "a", "$s", "other")
	filters := slices.DeleteFunc(paths(3, "a", "$s", "+", "#"), func(f string) bool { return strings.Contains(f, "#/") })
	var index Index[string]
	for _, filter := range filters {
		index.Add(filter, filter)
	}
	for _, inner := range filters {
		sharing, covering := index.Sharing(inner), index.Covering(inner)
		for _, outer := range filters {
			some, all := false, true
			for _, name := range topics {
				if topic.Match(inner, name) {
					some, all = some || topic.Match(outer, name), all && topic.Match(outer, name)
				}
			}
			all = all && (inner != "#" || outer != "+/#")
			if Share(outer, inner) != some || slices.Contains(sharing, outer) != some {
				t.Errorf("%s and %s: sharing should be %v", outer, inner, some)
			}
			if Covers(outer, inner) != all || slices.Contains(covering, outer) != all {
				t.Errorf("%s over %s: covering should be %v", outer, inner, all)
			}
		}
	}
}
