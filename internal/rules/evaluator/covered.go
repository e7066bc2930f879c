package evaluator

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
)

// coverage is one item of a deny's "covered".
type coverage struct {
	language.Coverage
	deny  *Policy
	group *policyGroup // holds just that deny
}

func (c *compiler) fileCoverage(s *scope, p *Policy) {
	if len(p.source.Covered) == 0 {
		return
	}
	group := new(policyGroup)
	group.add(p)
	for _, item := range p.source.Covered {
		list := ensure(s.covered.slot(item.Topics))
		*list = append(*list, coverage{item, p, group})
	}
}

// keepCovered adds the owner's denies that covered some of the topic when she saved them.
func (t *Topic) keepCovered(s *scope) {
	var seen []*Policy
	s.covered.match(t.name, func(list *[]coverage) bool {
		for i := range *list {
			if c := &(*list)[i]; !slices.Contains(seen, c.deny) {
				seen = append(seen, c.deny)
				t.cover(c)
			}
		}
		return true
	})
}

func (t *Topic) cover(c *coverage) {
	if t.kinds == nil && selector.Covers(c.Coverage, t.Definition(), 0) {
		t.add(c)
	}
	for kind, view := range t.kinds {
		if selector.Covers(c.Coverage, t.Definition(), kind) {
			view.add(c)
			t.add(c)
		}
	}
}

// add does nothing as long as the deny still reaches the topic by its names.
func (t *Topic) add(c *coverage) {
	access := c.deny.source.Access[0]
	if !slices.ContainsFunc(t.groups, func(g *policyGroup) bool { return slices.Contains(g.policies[access].all, c.deny) }) {
		t.groups = append(t.groups, c.group)
	}
}
