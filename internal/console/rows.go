package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

// A group is the rows of one entity. Entities with a single topic share one without a name.
type group struct {
	Entity *policy.Entity
	Size   int
	IsCut  bool
	Rows   []row
}

// A row is a card that is closed.
type row struct {
	*card
	Value   string
	Readers []string
	Checked bool // Readers is complete
}

func (v *visit) groups(view *audience.View, found []audience.Holding, cut bool) (groups []*group, p pager) {
	size := map[*policy.Entity]int{}
	found = slices.DeleteFunc(found, func(h audience.Holding) bool {
		size[h.Entity]++
		return cut && size[h.Entity] > rowsPerGroup
	})
	// Single topics first, then the groups, then what has sent nothing.
	rank := map[[2]bool]int{{true, true}: 1, {false, false}: 2}
	slices.SortStableFunc(found, func(a, b audience.Holding) int {
		return rank[[2]bool{a.HasValue, a.Several}] - rank[[2]bool{b.HasValue, b.Several}]
	})
	found, p = pageOf(v, found, rowsPerPage)
	readers := readersOf(view, found)
	for _, h := range found {
		var entity *policy.Entity
		if h.Several {
			entity = h.Entity
		}
		if len(groups) == 0 || groups[len(groups)-1].Entity != entity {
			groups = append(groups, &group{Entity: entity, Size: size[entity], IsCut: cut && size[entity] > rowsPerGroup})
		}
		r := row{card: v.bareCard(view, h)}
		r.Readers, r.Checked = readers[h.Topic]
		r.Value = glance(r.Content)
		groups[len(groups)-1].Rows = append(groups[len(groups)-1].Rows, r)
	}
	return groups, p
}

// readersOf names, by topic, all who can get it now or at other times.
func readersOf(view *audience.View, holdings []audience.Holding) map[string][]string {
	readers := map[string][]string{}
	classes, _ := audience.Classes(holdings, view)
	for _, class := range classes {
		var names []string
		for sights := range byRequester(view.Sights(class[0].Topic, policy.Read)) {
			if !isDevice(sights) {
				names = append(names, label(sights[0].Requester))
			}
		}
		for _, h := range class {
			readers[h.Topic] = names
		}
	}
	return readers
}

// glance gives the start of a value on one line.
func glance(c *figure.Content) string {
	if c.PictureType != "" {
		return "A picture"
	}
	var parts []string
	for _, f := range c.Telling() {
		if f.Name == "" {
			return f.Text
		} else if len(parts) < 3 && !strings.HasPrefix(f.Name, "_") {
			parts = append(parts, wording.Field(f.Name)+" "+f.Text)
		}
	}
	return cmp.Or(strings.Join(parts, " · "), "Nothing has arrived yet")
}
