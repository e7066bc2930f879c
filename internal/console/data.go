package console

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

const (
	maxOpenCards = 3  // so few topics are shown open
	rowsPerPage  = 50 // with more, the overview shows only the start of each group
	rowsPerGroup = 8
)

type dataPage struct {
	Search     string
	Narrowed   bool // one topic or one group was asked for
	Total      int
	Situations []activeSituation
	Unreadable []choice // sensors, by topic and name
	Cards      []*card
	Groups     []*group
	Pager      pager
}

type activeSituation struct{ Name, Since string }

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

func (v *visit) myData() error {
	view, asked := v.view(v.Policies.InForce()), v.r.Form
	all := view.Holdings()
	page := dataPage{Search: strings.TrimSpace(asked.Get("q")), Narrowed: asked.Has("topic") || asked.Has("group"), Total: len(all)}
	for _, s := range v.Readings.Situations(v.user) {
		page.Situations = append(page.Situations, activeSituation{s.Name, wording.Ago(v.now.Sub(s.Since))})
	}
	for _, h := range firstOf(view.Unreadable(), rowsPerGroup) {
		page.Unreadable = append(page.Unreadable, choice{Value: h.Topic, Label: fullName(view, h)})
	}
	found := slices.DeleteFunc(slices.Clone(all), func(h audience.Holding) bool {
		return asked.Has("topic") && h.Topic != asked.Get("topic") || asked.Has("group") && h.Entity.Name != asked.Get("group") ||
			page.Search != "" && !mentions(page.Search, h.Name, h.Topic, wording.Entity(h.Entity), wording.Words(h.Entity.Data))
	})
	if asked.Has("topic") && len(found) == 0 {
		return errNotYours
	}
	opened := slices.IndexFunc(found, func(h audience.Holding) bool { return !h.HasValue })
	if opened < 0 || asked.Has("topic") {
		opened = len(found)
	}
	if opened <= maxOpenCards && v.pageNumber() == 1 {
		for _, h := range found[:opened] {
			page.Cards = append(page.Cards, v.card(view, h))
		}
	}
	if opened <= maxOpenCards {
		found = found[opened:]
	}
	page.Groups, page.Pager = v.groups(view, found, len(found) > rowsPerPage && !page.Narrowed && page.Search == "")
	return v.show("data", page)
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

func mentions(search string, texts ...string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), strings.ToLower(search)) })
}

// dataQuery leads to the part of My data that the request was for, or came from.
func (v *visit) dataQuery(notice string) string {
	query := url.Values{}
	for _, key := range []string{"q", "page", "topic", "group"} {
		if value := v.r.URL.Query().Get(key); value != "" {
			query.Set(key, value)
		}
	}
	if notice != "" {
		query.Set("done", notice)
	}
	return "?" + query.Encode()
}
