package console

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

const maxOffered = 16 // people, or purposes, beyond those that are chosen

// A choice is a checkbox.
type choice struct {
	Name, Value, Label string
	Checked            bool
}

type ruleChoices struct{ Data, Kinds, Topics, People, Groups, Purposes []choice }

// choices offers some values, and all that are chosen already.
func choices(name string, offered, chosen []string, label func(string) string) []choice {
	isChosen := map[string]bool{}
	for i, value := range slices.Concat(offered, chosen) {
		isChosen[value] = i >= len(offered)
	}
	var all []choice
	for _, value := range slices.SortedFunc(maps.Keys(isChosen), audience.NaturalOrder()) {
		all = append(all, choice{Name: name, Value: value, Label: label(value), Checked: isChosen[value]})
	}
	return all
}

func choicesFor(view *audience.View, rule *form.Rule) (c ruleChoices) {
	var entities, kinds, topics []string
	names, entityOfKind := map[string]string{}, map[string]*policy.Entity{}
	for _, h := range view.Holdings() {
		if _, seen := names[h.Entity.Name]; !seen {
			entities, names[h.Entity.Name] = append(entities, h.Entity.Name), wording.Entity(h.Entity)
			if len(h.Entity.Fields) > 0 {
				kinds = append(kinds, slices.DeleteFunc(selector.Kinds(h.Entity), func(kind string) bool { return kind == "" })...)
			}
		}
		if other := entityOfKind[h.Entity.Data]; other != nil && other != h.Entity && h.Entity.Data != "" {
			kinds = append(kinds, h.Entity.Data)
		}
		entityOfKind[h.Entity.Data] = h.Entity
		if h.Several && len(topics) < maxTopicsOffered && !slices.Contains(rule.Chosen(form.OfTopic), h.Topic) {
			topics = append(topics, h.Topic)
		}
	}
	labelOf := func(input string) func(string) string {
		return func(value string) string {
			switch input {
			case form.OfKind:
				return "All " + wording.Words(value) + " data"
			case form.OfTopic:
				return wording.Capital(strings.TrimPrefix(view.Say().Topic(value), "your "))
			}
			return wording.Title(cmp.Or(names[value], value))
		}
	}
	offered := map[string][]string{form.OfEntity: entities}
	for _, input := range []string{form.OfTopic, form.OfEntity, form.OfKind} {
		c.Data = append(c.Data, choices(input, offered[input], rule.Chosen(input), labelOf(input))...)
	}
	kinds = slices.DeleteFunc(kinds, func(kind string) bool { return slices.Contains(rule.Chosen(form.OfKind), kind) })
	c.Kinds = choices(form.OfKind, kinds, nil, labelOf(form.OfKind))
	c.Topics = choices(form.OfTopic, topics, nil, labelOf(form.OfTopic))
	people, purposes := acquaintances(view)
	c.People = choices("person", people, rule.Who.People, label)
	c.Groups = choices("group", form.Groups(view.Model, view.Owner), rule.Who.Groups, func(g string) string { return wording.Capital(wording.Group(g)) })
	c.Purposes = choices("purpose", purposes, rule.Purposes, wording.Title)
	return c
}

// acquaintances are the requesters worth offering to an owner: those whom she
// has named, those whose attributes name her, and applications.
// The other users may be fellow patients, whose names are not hers to know.
func acquaintances(view *audience.View) (people, purposes []string) {
	var applications []string
	people = view.Named()
	for _, r := range view.Model.Requesters {
		purposes = append(purposes, r.Purposes...)
		switch {
		case r.Name == view.Owner || r.Kind == "thing":
		case slices.ContainsFunc(slices.Collect(maps.Values(r.Attributes)), func(v policy.Value) bool { return names(v, view.Owner) }):
			people = append(people, r.Name)
		case r.Kind == "application":
			applications = append(applications, r.Name)
		}
	}
	slices.Sort(purposes)
	return firstOf(append(people, applications...), maxOffered), firstOf(slices.Compact(purposes), maxOffered)
}

func names(v policy.Value, name string) bool {
	return v.Kind == policy.String && v.Text == name || slices.ContainsFunc(v.List, func(e policy.Value) bool { return names(e, name) })
}

func firstOf[T any](all []T, n int) []T { return all[:min(len(all), n)] }

const (
	maxTopicsOffered = 500
	maxTopicsSampled = 8
)
