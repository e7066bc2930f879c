// Package sharing works out how a rule from the sharing form goes into an owner's
// file, so that it does what she chose and no more.
//
// The first policy that holds decides, so a new grant could cancel one that gives
// more, such as a doctor's exact access in an emergency. It is placed behind such
// grants, unless the owner chooses to take them away.
package sharing

import (
	"context"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

// Choice is what the owner has filled in.
type Choice struct {
	Rule    *form.Rule
	Resume  []string // the names of stops
	Replace []string // the IDs of grants that she takes away
	Now     time.Time
	// View returns her look at the broker under some rules.
	View func(*ruleset.Rules) *audience.View
}

// Plan is what saving would do.
type Plan struct {
	Draft *ownerfile.Draft
	Names []string // of the rule's policies in Draft

	Stops      []Stop
	Better     []*audience.Rival // grants that give more; they stay, unless she takes them away
	Superseded []*policy.Policy  // her earlier rules on the same subject, which go
	// Obstacle is set if a choice is missing without which the rule would do nothing.
	Obstacle error
}

// Stop is one that stands in the rule's way.
type Stop struct {
	*policy.Policy
	// Within is set if it stops just what is being shared. It then ends without her asking.
	Within bool
}

// ID names a policy among the owner's and the operator's.
func ID(p *policy.Policy) string {
	if p.FileOwner == "" {
		return "operator " + p.Name
	}
	return "own " + p.Name
}

// Plan puts the rule into a draft.
func (c Choice) Plan(ctx context.Context, d *ownerfile.Draft) (*Plan, error) {
	policies, err := c.Rule.Policies(c.Now)
	if err != nil {
		return nil, err
	}
	plan := &Plan{Names: c.name(d, policies)}
	if plan.Draft, err = put(d, policies); err != nil {
		return nil, err
	}
	if !c.Rule.Deny {
		view := c.View(plan.Draft.Rules)
		plan.Stops = c.stopsInTheWay(plan, view)
		if err := c.place(ctx, plan, d, policies); err != nil {
			return nil, err
		}
	}
	plan.Draft, err = plan.Draft.Tidy(c.Now)
	return plan, err
}

// put writes the later parts first. They are the narrower ones, and so win a tie.
func put(d *ownerfile.Draft, policies []*policy.Policy) (*ownerfile.Draft, error) {
	policies = slices.Clone(policies)
	slices.Reverse(policies)
	return d.Put(policy.OwnerFile{Policies: policies})
}

// name gives the policies their names and first priorities.
func (c Choice) name(d *ownerfile.Draft, policies []*policy.Policy) (names []string) {
	old := d.Policy(c.Rule.Name)
	for i, p := range policies {
		p.Name, p.Priority = d.NewName(ownerfile.Policies, c.words(p), names...), d.NewPriority(p.Deny)
		if old != nil && i == 0 {
			p.Name = old.Name
		}
		if old != nil && old.Deny == p.Deny { // a block left among the grants would be passed by some of them
			p.Priority = old.Priority
		}
		names = append(names, p.Name)
	}
	return names
}

// words are how the activity record will refer to a policy.
func (c Choice) words(p *policy.Policy) string {
	what, names := "data", slices.Clone(p.Data)
	for _, e := range p.Entities {
		names = append(names, e.Name)
	}
	if len(names) == 1 {
		what = names[0]
	}
	if p.Deny {
		what = "no " + what
	}
	if who := c.Rule.Who; len(who.Groups) == 0 || who.Everyone {
		return what + " for " + wording.Who(who)
	}
	return what + " for a group"
}

func (c Choice) stopsInTheWay(plan *Plan, view *audience.View) (stops []Stop) {
	places, who := view.Places(), c.Rule.Who
	covered := view.Under(places, plan.Names...)
	isShared := func(name string) bool { return slices.Contains(who.Names(), name) }
	for _, p := range view.Policies(covered) {
		stopped, when := form.SplitWho(p.When)
		byName := !who.Everyone && !stopped.Everyone && len(who.Groups)+len(stopped.Groups) == 0
		if !ownerfile.IsStop(p) || !plan.Draft.Holds(&p.Item) || byName && !slices.ContainsFunc(stopped.People, isShared) {
			continue
		}
		samePeople := stopped.Everyone && who.Everyone || !stopped.Everyone && len(stopped.Groups) == 0 && all(stopped.People, isShared)
		_, spared := form.SplitSpared(when)
		own := slices.DeleteFunc(view.Under(places, p.Name), func(h audience.Holding) bool { return slices.Contains(spared, h.Entity.Name) })
		if len(view.Under(own, plan.Names...)) == 0 {
			continue
		}
		sameData := len(view.Under(own, plan.Names...)) == len(own) && len(own) == len(covered) &&
			slices.Equal(p.Data, c.Rule.Chosen(form.OfKind)) && slices.Equal(p.Access, []policy.Access{policy.Read})
		stops = append(stops, Stop{p, c.Rule.Name == "" && c.Rule.Read && evaluator.FactsOf(when) == 0 && samePeople && sameData})
	}
	return stops
}

// Resumed returns the names of the stops that end.
func (c Choice) Resumed(plan *Plan) (names []string) {
	for _, s := range plan.Stops {
		if s.Within || slices.Contains(c.Resume, s.Name) {
			names = append(names, s.Name)
		}
	}
	return names
}
