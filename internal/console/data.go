package console

import (
	"net/url"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/wording"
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
