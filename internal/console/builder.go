package console

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/wording"
)

// builder is one group or term of the condition builder, with what its inputs offer.
type builder struct {
	*form.Term
	*offers
}

type offers struct {
	Situations, Topics, Fields []string
	ForSituation               bool // there is no message to compare

	say wording.Speaker
}

// NameOf names one of the Topics.
func (o *offers) NameOf(topic string) string { return wording.Capital(o.say.Topic(topic)) }

// Children returns the terms of a group.
func (b builder) Children() []builder {
	children := make([]builder, len(b.Terms))
	for i, term := range b.Terms {
		children[i] = builder{term, b.offers}
	}
	return children
}

// builder offers the fields of the chosen holdings, and of those that the terms read.
func (v *visit) builder(view *audience.View, root *form.Term, holdings, chosen []audience.Holding) builder {
	o := &offers{say: view.Say()}
	for _, s := range view.Model.SituationsFor(v.user) {
		o.Situations = append(o.Situations, s.Name)
	}
	read := root.Sensors()
	for _, h := range holdings {
		if h.HasValue {
			o.Topics = append(o.Topics, h.Topic)
		}
		if slices.Contains(read, h.Topic) {
			chosen = append(slices.Clip(chosen), h)
		}
	}
	for _, h := range firstOf(chosen, maxTopicsSampled) {
		for _, f := range v.bareCard(view, h).Content.Fields {
			o.Fields = append(o.Fields, f.Name)
		}
	}
	slices.Sort(o.Fields)
	o.Fields, o.Topics = slices.Compact(o.Fields), firstOf(o.Topics, maxTopicsOffered)
	return builder{root, o}
}
