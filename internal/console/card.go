package console

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

const maxPeopleOnCard = 200

// A card is one topic, side by side with what others get of it.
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
	HasPast  bool
	Siblings int // the entity's topics, if it has several
	People   []*person
	More     int // people who are not shown
	Devices  []string
	Stops    []rule
}

func (v *visit) card(view *audience.View, h audience.Holding) *card {
	c := v.bareCard(view, h)
	share := url.Values{form.OfEntity: {h.Entity.Name}}
	if h.Several {
		share = url.Values{form.OfTopic: {h.Topic}}
		for _, other := range view.Holdings() {
			if other.Entity == h.Entity {
				c.Siblings++
			}
		}
	}
	c.HasPast = v.Archive != nil && h.HasValue && h.Entity.History
	c.ShareURL, c.StopURL = "/share/rule?"+share.Encode(), "/stop"+v.dataQuery("")
	for sights := range byRequester(view.Sights(h.Topic, policy.Read)) {
		switch {
		case isDevice(sights):
			c.Devices = append(c.Devices, sights[0].Requester)
		case len(c.People) == maxPeopleOnCard:
			c.More++
		default:
			c.People = append(c.People, c.person(view, sights))
		}
	}
	for _, r := range rulesOf(view, view.Policies([]audience.Holding{h})) {
		if _, spared := form.SplitSpared(r.When); ownerfile.IsStop(r.Policy) && !slices.Contains(spared, h.Entity.Name) {
			c.Stops = append(c.Stops, r)
		}
	}
	return c
}

// bareCard has the value, but no people.
func (v *visit) bareCard(view *audience.View, h audience.Holding) *card {
	c := &card{Holding: h, ID: shortID(h.Topic), Place: h.Topic, Content: &figure.Content{}}
	latest, ok := v.Readings.Latest(h.Topic)
	if !ok {
		var places []string
		for _, filter := range view.Patterns(h.Entity) {
			places = append(places, wording.Address(filter))
		}
		c.Place = strings.Join(places, ", ")
		return c
	}
	c.Updated, c.Stamp = wording.Ago(v.now.Sub(latest.Time)), strconv.FormatInt(latest.Time.UnixMilli(), 10)
	c.Content = figure.Read(latest.Payload, view.Set.Topic(h.Topic).Layout()).ShowTimes(v.Location)
	c.Picture = "/picture?" + url.Values{"topic": {h.Topic}, "at": {c.Stamp}}.Encode()
	return c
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
