package console

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/sharing"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

const (
	maxChangesShown  = 12
	maxWarningsShown = 6
	maxSamplesShown  = 4
)

// preview is what saving a rule would do.
type preview struct {
	Unfinished string // what the form still needs; nothing else is set then
	Sentences  []string
	Grants     bool
	Changes    []accessChange
	More       int // changes that are not shown
	Unchecked  int // topics that were not compared
	Samples    []*sight
	Notes      []string
	Warnings   []string
	Stops      []choice // that stand in the rule's way
	Better     []choice // grants that give more, and stay unless they are ticked
}

type accessChange struct {
	Effect, Who, What string
	Details           []string
}

func (v *visit) preview(draft *ownerfile.Draft, before *audience.View, c sharing.Choice) *preview {
	p, err := v.tryPreview(draft, before, c)
	if err != nil {
		return &preview{Unfinished: v.explainError(err).message}
	}
	return p
}

func (v *visit) tryPreview(draft *ownerfile.Draft, before *audience.View, c sharing.Choice) (*preview, error) {
	plan, err := c.Plan(v.r.Context(), draft)
	if err != nil {
		return nil, err
	}
	after := v.view(plan.Draft.Rules)
	if err := plan.Draft.CheckDenies(draft); err != nil {
		return nil, err
	}
	after.State = nil // a rehearsal: an average that is not in force yet has no history
	places := after.Places()
	covered := after.Under(places, plan.Names...)
	affected := slices.Concat(covered, before.Under(places, append(c.Resumed(plan), c.Rule.Name)...))
	classes, unchecked := audience.Classes(affected, before, after)
	changes, err := audience.Changes(v.r.Context(), before, after, classes)
	if err != nil {
		return nil, err
	}

	p := &preview{Grants: !c.Rule.Deny, More: max(len(changes)-maxChangesShown, 0), Unchecked: unchecked}
	for _, change := range firstOf(changes, maxChangesShown) {
		p.Changes = append(p.Changes, describeChange(after, change, plan))
	}
	p.describeChoices(before, c, plan)
	var policies []*policy.Policy
	for _, name := range plan.Names {
		written := plan.Draft.Policy(name)
		if written == nil {
			continue // it had ended long ago
		}
		policies, p.Sentences = append(policies, written), append(p.Sentences, after.Say().Policy(written))
		own := after.Under(covered, name)
		p.Warnings = append(p.Warnings, overruledBlocks(after, after.Policies(own), written)...)
		v.addSample(p, after, own, written)
	}
	p.Warnings = append(p.Warnings, firstOf(slices.Concat(v.oversights(after, c.Rule, policies), newInferences(before, after, policies)), maxWarningsShown)...)
	return p, nil
}

// describeChoices words what else changes in her file, and what is up to her.
func (p *preview) describeChoices(view *audience.View, c sharing.Choice, plan *sharing.Plan) {
	say := view.Say()
	for _, stop := range plan.Stops {
		what := say.Sharing(stop.Policy)
		if stop.Within {
			p.Notes = append(p.Notes, "You had stopped "+what+". That stop ends.")
		} else {
			p.Stops = append(p.Stops, choice{Name: "lift", Value: stop.Name, Label: "Resume " + what, Checked: slices.Contains(c.Resume, stop.Name)})
		}
	}
	for _, better := range plan.Better {
		id, people := sharing.ID(better.Policy), make([]string, len(better.Requesters))
		for i, name := range better.Requesters {
			people[i] = label(name)
		}
		p.Better = append(p.Better, choice{
			Name: "replace", Value: id, Checked: slices.Contains(c.Replace, id),
			Label: "Take away from " + wording.Some(people, 3) + ": “" + say.Grant(better.Policy) + "”",
		})
	}
	for _, old := range plan.Superseded {
		p.Notes = append(p.Notes, "This replaces your earlier rule: "+say.Policy(old))
	}
}

var changeWords = map[audience.Effect]struct{ class, read, write string }{
	audience.Gains:   {"gains", "gains access to", "becomes able to change"},
	audience.Differs: {"differs", "gets different access to", "gets different terms for changing"},
	audience.Loses:   {"loses", "loses access to", "can no longer change"},
}

func describeChange(view *audience.View, c *audience.Change, plan *sharing.Plan) accessChange {
	words := changeWords[c.Effect]
	verb, terms := words.read, view.Say().Grant
	if c.Access == policy.Write {
		verb, terms = words.write, view.Say().Write
	}
	described := accessChange{Effect: words.class, Who: label(c.Requester), What: verb + " " + wording.Some(namesOf(view, c.Holdings), 3)}
	isOthers := func(s audience.Sight) bool {
		return s.Kinds != nil || s.Policy != nil && !slices.Contains(plan.Names, s.Policy.Name)
	}
	if c.Effect == audience.Differs || slices.ContainsFunc(c.After, isOthers) { // the rule's own terms are stated above
		for _, s := range c.After {
			if s.Policy != nil {
				described.Details = append(described.Details, wording.Only(s.Kinds)+terms(s.Policy))
			}
		}
	}
	return described
}

// addSample shows what the first requester whom the policy decides for would get,
// and warns of the topics whose values it would hold back.
func (v *visit) addSample(p *preview, view *audience.View, holdings []audience.Holding, written *policy.Policy) {
	var delivered, withheld []*sight
	var names []string
	for _, h := range firstOf(holdings, maxTopicsSampled) {
		sights := view.Sights(h.Topic, written.Access[0])
		at := slices.IndexFunc(sights, func(s audience.Sight) bool { return s.Policy == written })
		if at < 0 {
			continue
		}
		if s := v.bareCard(view, h).sight(view, sights[at]); s.Withheld != "" {
			withheld, names = append(withheld, s), append(names, h.Name)
		} else {
			delivered = append(delivered, s)
		}
	}
	if len(withheld) > 0 {
		p.Warnings = append(p.Warnings, "The latest value of "+wording.Some(names, 3)+" would be held back: "+withheld[0].Withheld+".")
	}
	if all := slices.Concat(delivered, withheld); len(all) > 0 && len(p.Samples) < maxSamplesShown {
		p.Samples = append(p.Samples, all[0])
	}
}
