package console

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

const (
	cardsPerPage  = 12
	peoplePerCard = 6
	peopleAlone   = 200 // on a card that has the page to itself
)

type dataPage struct {
	Search     string
	Alone      bool // one topic was asked for
	Total      int
	Situations []activeSituation
	Cards      []*card
	Pager      pager
}

type activeSituation struct{ Name, Since string }

// A card is one topic, with everyone who gets it.
type card struct {
	audience.Holding
	ID       string
	Place    string // the topic, or where the entity's topics will be
	Updated  string
	Stamp    string // the time of the value, in milliseconds
	Content  *figure.Content
	Picture  string
	ShareURL string
	StopURL  string
	People   []*person
	More     int // people who are not shown
	Devices  []string
	Stops    []*policy.Policy
}

func (v *visit) myData() error {
	view, err := v.view(v.Policies.InForce())
	if err != nil {
		return err
	}
	all := view.Holdings()
	page := dataPage{Search: strings.TrimSpace(v.r.Form.Get("q")), Alone: v.r.Form.Has("topic"), Total: len(all)}
	topicsOf := map[*policy.Entity]int{}
	var found []audience.Holding
	for _, h := range all {
		topicsOf[h.Entity]++
		isAsked := !page.Alone || h.Topic == v.r.Form.Get("topic")
		if isAsked && mentions(page.Search, h.Topic, wording.Entity(h.Entity), wording.Words(h.Entity.Data)) {
			found = append(found, h)
		}
	}
	if page.Alone && len(found) == 0 {
		return errNotYours
	}
	found, page.Pager = pageOf(v, found, cardsPerPage)
	for _, h := range found {
		page.Cards = append(page.Cards, v.card(view, h, topicsOf[h.Entity] > 1))
	}
	for _, s := range v.Readings.Situations(v.user) {
		page.Situations = append(page.Situations, activeSituation{s.Name, wording.Ago(v.now.Sub(s.Since))})
	}
	return v.show("data", page)
}

func mentions(search string, texts ...string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), strings.ToLower(search)) })
}

func (v *visit) card(view *audience.View, h audience.Holding, oneOfSeveral bool) *card {
	c := v.bareCard(view, h)
	share := url.Values{"entity": {h.Entity.Name}}
	if oneOfSeveral {
		share.Set("topics", policy.Escape(h.Topic))
	}
	c.ShareURL, c.StopURL = "/share/rule?"+share.Encode(), "/stop"+v.dataQuery("")
	room := peoplePerCard
	if v.r.Form.Has("topic") {
		room = peopleAlone
	}
	for sights := range byRequester(view.Sights(h.Topic, policy.Read)) {
		switch {
		case sights[0].Policy == nil:
			c.Devices = append(c.Devices, sights[0].Requester)
		case len(c.People) == room:
			c.More++
		default:
			c.People = append(c.People, c.person(view, sights))
		}
	}
	for _, p := range view.Set.Topic(h.Topic).Policies() {
		if ownerfile.IsStop(p.Definition()) {
			c.Stops = append(c.Stops, p.Definition())
		}
	}
	return c
}

// bareCard has the value, but no people.
func (v *visit) bareCard(view *audience.View, h audience.Holding) *card {
	c := &card{Holding: h, ID: shortID(h.Topic), Place: h.Topic, Content: &figure.Content{}}
	latest, ok := v.Readings.Latest(h.Topic)
	if !ok {
		c.Place = strings.Join(view.Patterns(h.Entity), ", ")
		return c
	}
	c.Updated, c.Stamp = wording.Ago(v.now.Sub(latest.Time)), strconv.FormatInt(latest.Time.UnixMilli(), 10)
	c.Content = figure.Read(latest.Payload, view.Set.Topic(h.Topic).Format())
	c.Picture = "/picture?" + url.Values{"topic": {h.Topic}, "at": {c.Stamp}}.Encode()
	return c
}

// dataQuery leads to the part of My data that the request was for, or came from.
func (v *visit) dataQuery(notice string) string {
	query := url.Values{}
	for _, key := range []string{"q", "page", "topic"} {
		if value := v.r.URL.Query().Get(key); value != "" {
			query.Set(key, value)
		}
	}
	if notice != "" {
		query.Set("done", notice)
	}
	return "?" + query.Encode()
}

func (v *visit) picture() error {
	topic := v.r.Form.Get("topic")
	latest, _ := v.Readings.Latest(topic)
	mediaType := figure.PictureType(latest.Payload)
	if v.Policies.InForce().Set.Topic(topic).Owner() != v.user || mediaType == "" {
		return errNotYours
	}
	sendPayload(v.w, mediaType, latest.Payload)
	return nil
}
