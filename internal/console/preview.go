package console

import (
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/rules/lint"
	"github.com/mqttguard/mqttguard/policy"
)

const (
	maxTopicsPreviewed = 250
	maxChangesShown    = 12
	maxWarningsShown   = 6
)

// preview is what saving a rule would do.
type preview struct {
	Unfinished string // what the form still needs; nothing else is set then
	Sentence   string
	Grants     bool
	Changes    []accessChange
	More       int // changes that are not shown
	Unchecked  int // topics that were not compared
	Sample     *sight
	Warnings   []string
	Stops      []choice // that stand in the rule's way
}

type accessChange struct {
	Effect, Who, What string
	Details           []string
}

func (v *visit) preview(draft *ownerfile.Draft, before *audience.View, rule *form.Rule, lifted []string) *preview {
	p, err := v.tryPreview(draft, before, rule, lifted)
	if err != nil {
		return &preview{Unfinished: v.explainError(err).message}
	}
	return p
}

func (v *visit) tryPreview(draft *ownerfile.Draft, before *audience.View, rule *form.Rule, lifted []string) (*preview, error) {
	next, name, err := withRule(draft, rule, lifted)
	if err != nil {
		return nil, err
	}
	after, err := v.view(next.Rules)
	if err != nil {
		return nil, err
	}
	after.State = nil // a rehearsal: an average that is not in force yet has no history
	edited, holdings := findPolicy(next, name), after.Holdings()
	covered := under(after, holdings, name)
	affected := under(before, holdings, append([]string{name}, lifted...)...)
	affected = append(slices.DeleteFunc(affected, func(h audience.Holding) bool { return isUnder(after, h, name) }), covered...)
	compared := firstOf(affected, maxTopicsPreviewed)
	changes, err := audience.Changes(v.r.Context(), before, after, compared)
	if err != nil {
		return nil, err
	}

	p := &preview{Sentence: wording.Policy(edited), Grants: !rule.Deny, More: max(len(changes)-maxChangesShown, 0), Unchecked: len(affected) - len(compared)}
	for _, c := range firstOf(changes, maxChangesShown) {
		p.Changes = append(p.Changes, describeChange(c))
	}
	if !rule.Deny && len(covered) > 0 {
		p.Sample = v.sample(after, covered, edited)
		p.Stops = stopsInTheWay(before, covered, rule.Who, lifted)
	}
	warnings := slices.Concat(v.slips(after, rule), newInferences(before, after, edited))
	p.Warnings = append(overruledBlocks(after.Policies(covered), edited), firstOf(warnings, maxWarningsShown)...)
	return p, nil
}

// under returns the holdings in which one of the owner's named policies has a say.
func under(view *audience.View, holdings []audience.Holding, names ...string) []audience.Holding {
	return slices.DeleteFunc(slices.Clone(holdings), func(h audience.Holding) bool { return !isUnder(view, h, names...) })
}

func isUnder(view *audience.View, h audience.Holding, names ...string) bool {
	return slices.ContainsFunc(view.Set.Topic(h.Topic).Policies(), func(p *eval.Policy) bool {
		return p.FileOwner() == view.Owner && slices.Contains(names, p.Name())
	})
}

var changeWords = map[audience.Effect]struct{ class, read, write string }{
	audience.Gains:   {"gains", "gains access to", "becomes able to change"},
	audience.Differs: {"differs", "gets different access to", "gets different terms for changing"},
	audience.Loses:   {"loses", "loses access to", "can no longer change"},
}

func describeChange(c *audience.Change) accessChange {
	var entities []string
	for _, h := range c.Holdings {
		entities = append(entities, wording.Entity(h.Entity))
	}
	words := changeWords[c.Effect]
	verb := words.read
	if c.Access == policy.Write {
		verb = words.write
	}
	described := accessChange{Effect: words.class, Who: label(c.Requester), What: verb + " your " + wording.Some(slices.Compact(entities), 3)}
	if c.Effect == audience.Differs {
		for _, s := range c.After {
			described.Details = append(described.Details, grantSentence(s.Policy))
		}
	}
	return described
}

// sample returns what the first requester whom the policy decides for would get.
func (v *visit) sample(view *audience.View, holdings []audience.Holding, p *policy.Policy) *sight {
	for _, h := range firstOf(holdings, maxTopicsSampled) {
		for _, s := range view.Sights(h.Topic, p.Access[0]) {
			if s.Policy == p {
				return v.bareCard(view, h).sight(view, s)
			}
		}
	}
	return nil
}

func stopsInTheWay(view *audience.View, holdings []audience.Holding, who form.Who, lifted []string) (stops []choice) {
	for _, p := range view.Policies(holdings) {
		stopped, _ := form.SplitWho(p.When)
		sameName := slices.ContainsFunc(who.Names(), func(name string) bool { return slices.Contains(stopped.People, name) })
		if ownerfile.IsStop(p) && (stopped.Everyone || sameName || who.Everyone || len(who.Groups) > 0) {
			stops = append(stops, choice{Name: "lift", Value: p.Name, Label: wording.Policy(p), Checked: slices.Contains(lifted, p.Name)})
		}
	}
	return stops
}

// overruledBlocks words the operator's denials that an owner's grant comes before.
func overruledBlocks(touching []*policy.Policy, grant *policy.Policy) (warnings []string) {
	for _, p := range touching {
		sameAccess := slices.ContainsFunc(p.Access, func(a policy.Access) bool { return slices.Contains(grant.Access, a) })
		if !grant.Deny && p.Deny && p.FileOwner == "" && p.Priority < grant.Priority && sameAccess && !namesOthers(p, grant) {
			warnings = append(warnings, "This overrules the operator’s block “"+wording.Words(p.Name)+
				"”, which will not hold back what you allow here. It says: "+wording.Policy(p))
		}
	}
	if more := len(warnings) - maxWarningsShown; more > 0 {
		return append(warnings[:maxWarningsShown], "It also overrules "+wording.Count(more, "more block")+".")
	}
	return warnings
}

// namesOthers reports whether two policies pick people by name alone, and no one in common.
func namesOthers(a, b *policy.Policy) bool {
	one, _ := form.SplitWho(a.When)
	other, _ := form.SplitWho(b.When)
	byName := !one.Everyone && !other.Everyone && len(one.Groups)+len(other.Groups) == 0
	return byName && !slices.ContainsFunc(one.People, func(name string) bool { return slices.Contains(other.People, name) })
}

// slips are what is allowed, but probably not meant.
func (v *visit) slips(view *audience.View, rule *form.Rule) (warnings []string) {
	for _, name := range rule.Who.Names() {
		if view.Requester(name) == nil && !v.Guard.HasAccount(name) && !rule.Who.Everyone {
			warnings = append(warnings, "No one has a password under the name “"+name+"”. Check the spelling.")
		}
	}
	has := func(kind string) bool {
		return slices.ContainsFunc(rule.Steps, func(s form.Step) bool { return s.Kind == kind })
	}
	if rule.Reduced && !rule.Deny && has("location") && !has("keep") {
		warnings = append(warnings, "Other fields, such as the name of a Wi-Fi network, can still give the place away. Add “Share only some fields”.")
	}
	return warnings
}

// newInferences words what the policy lets people work out, alone or together with others.
func newInferences(before, after *audience.View, p *policy.Policy) (warnings []string) {
	say := func(i lint.Inference) string {
		return label(i.Requester) + " could work out your " + wording.Words(i.Reveals) + " from your " + wording.Words(wording.List(i.From, "and")) + "."
	}
	known := map[string]bool{}
	for _, i := range before.Inferences() {
		known[say(i)] = true
	}
	for _, i := range after.Inferences() {
		if i.Policy == p || !known[say(i)] {
			warnings = append(warnings, say(i))
		}
	}
	slices.Sort(warnings)
	return slices.Compact(warnings)
}
