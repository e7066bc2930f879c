package sharing

import (
	"context"
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

const (
	errStopped  = form.InputError("You have stopped this, so the rule would do nothing. Tick “Resume” to share it again.")
	errShadowed = form.InputError("They already get more than this, so the rule would do nothing. Tick “Take away” if they are to get less.")
)

// A placer puts grants in their place among the others.
type placer struct {
	Choice
	plan *Plan
	// The owner's file without the rule, before and after its stops end; and with the rule ahead of other grants.
	before, resumed, ahead *ownerfile.Draft
	classes                [][]audience.Holding
}

// place ends stops, places the policies and drops those that they supersede. plan.Draft is d with the policies ahead.
func (c Choice) place(ctx context.Context, plan *Plan, d *ownerfile.Draft, policies []*policy.Policy) (err error) {
	pl := placer{Choice: c, plan: plan, before: d}
	old, ending := d.Policy(c.Rule.Name), c.Resumed(plan)
	if old != nil {
		if pl.before, err = d.Delete(ownerfile.Policies, old.Name); err != nil {
			return err
		}
	}
	if pl.resumed, err = pl.before.Resume(ending, c.Now); err != nil {
		return err
	}
	if pl.ahead, err = plan.Draft.Resume(ending, c.Now); err != nil {
		return err
	}
	plan.Draft = pl.ahead
	view := c.View(pl.ahead.Rules)
	pl.classes, _ = audience.Classes(view.Under(view.Places(), plan.Names...), view, c.View(d.Rules))
	for _, p := range policies {
		// An edit that shares as much with the same people keeps the order that she gave it.
		if old != nil && !old.Deny && samePeopleAndData(old, p) && givesAsMuch(p.Constraints, old.Constraints) {
			continue
		}
		if err := pl.placeOne(ctx, p); err != nil {
			return err
		}
	}
	return nil
}

func samePeopleAndData(a, b *policy.Policy) bool {
	spell := func(p policy.Policy) string {
		who, _ := form.SplitWho(p.When)
		p.When, _ = who.Condition() // it has been read before
		return ownerfile.Subject(&p)
	}
	return spell(*a) == spell(*b)
}

func (pl *placer) placeOne(ctx context.Context, p *policy.Policy) error {
	now, err := pl.rivals(ctx, pl.before, pl.ahead, p)
	if err != nil {
		return err
	}
	var kept []*audience.Rival
	for _, r := range now {
		if r.Policy.Priority > p.Priority || givesAsMuch(p.Constraints, r.Policy.Constraints) && !r.Fragile {
			continue
		}
		if !among(pl.plan.Better, r.Policy) {
			pl.plan.Better = append(pl.plan.Better, r)
		}
		if !slices.Contains(pl.Replace, ID(r.Policy)) {
			kept = append(kept, r)
		}
	}
	if err := pl.supersede(p, now, kept); err != nil {
		return err
	}
	if len(kept) > 0 {
		if err := pl.giveWay(ctx, p, kept); err != nil {
			return err
		}
	}
	if stopped := len(pl.plan.Stops) > len(pl.Resumed(pl.plan)) && pl.Rule.Name == ""; (stopped || len(kept) > 0) && !pl.decides(pl.plan.Draft, p) {
		if pl.plan.Obstacle = errStopped; len(kept) > 0 {
			pl.plan.Obstacle = errShadowed
		}
	}
	return nil
}

// rivals returns the grants in one draft that decide where p does in another.
func (pl *placer) rivals(ctx context.Context, in, with *ownerfile.Draft, p *policy.Policy) ([]*audience.Rival, error) {
	return pl.View(in.Rules).Rivals(ctx, pl.View(with.Rules), with.Policy(p.Name), pl.classes)
}

func among(rivals []*audience.Rival, p *policy.Policy) bool {
	return slices.ContainsFunc(rivals, func(r *audience.Rival) bool { return ID(r.Policy) == ID(p) })
}

// decides reports whether p can come to decide for anyone.
func (pl *placer) decides(d *ownerfile.Draft, p *policy.Policy) bool {
	view, written := pl.View(d.Rules), d.Policy(p.Name)
	return slices.ContainsFunc(pl.classes, func(class []audience.Holding) bool {
		return slices.ContainsFunc(p.Access, func(access policy.Access) bool {
			return slices.ContainsFunc(view.Sights(class[0].Topic, access), func(s audience.Sight) bool { return s.Policy == written })
		})
	})
}

// supersede deletes her grants on the same subject, unless they are to stay or to come back when p ends.
func (pl *placer) supersede(p *policy.Policy, inForce, kept []*audience.Rival) (err error) {
	end := evaluator.PeriodOf(pl.before.Rules.Set, p).Until
	for _, old := range pl.before.Policies() {
		period := evaluator.PeriodOf(pl.before.Rules.Set, old)
		outlasted := end.IsZero() || period.HasEnded(end)
		wasStopped := !among(inForce, old) && pl.resumed != pl.before
		if ownerfile.Subject(old) != ownerfile.Subject(p) || among(kept, old) || !outlasted && !wasStopped {
			continue
		}
		if pl.plan.Draft, err = pl.plan.Draft.Delete(ownerfile.Policies, old.Name); err != nil {
			return err
		}
		if !period.HasEnded(pl.Now) {
			pl.plan.Superseded = append(pl.plan.Superseded, old)
		}
	}
	return nil
}

// giveWay lets the kept grants decide whenever they do now. It gives p a lower
// priority if one is free, and otherwise an exception for each.
func (pl *placer) giveWay(ctx context.Context, p *policy.Policy, kept []*audience.Rival) error {
	others, err := pl.rivals(ctx, pl.resumed, pl.ahead, p)
	if err != nil {
		return err
	}
	lowered := *p
	for _, r := range kept {
		lowered.Priority = min(lowered.Priority, r.Policy.Priority-1)
	}
	isPassed := func(r *audience.Rival) bool {
		ahead := r.Policy.Priority > lowered.Priority || r.Policy.Priority == lowered.Priority && r.Policy.FileOwner != ""
		return ahead && r.Policy.Priority <= p.Priority && !among(kept, r.Policy) && !slices.Contains(pl.plan.Superseded, r.Policy)
	}
	if lowered.Priority >= 0 && !slices.ContainsFunc(others, isPassed) && pl.try(&lowered, true) {
		return nil
	}
	// Her file cannot state every condition that the operator's can. Those people are then left out at all times.
	if pl.try(excepting(*p, kept, true), false) || pl.try(excepting(*p, kept, false), false) {
		return nil
	}
	return errShadowed
}

// try puts p into the plan if that is valid, and if asked, only if p then decides for someone.
func (pl *placer) try(p *policy.Policy, mustDecide bool) bool {
	next, err := put(pl.plan.Draft, []*policy.Policy{p})
	if err != nil || mustDecide && !pl.decides(next, p) {
		return false
	}
	pl.plan.Draft = next
	return true
}

func excepting(p policy.Policy, kept []*audience.Rival, onlyAtTheirTimes bool) *policy.Policy {
	who, _ := form.SplitWho(p.When)
	for _, r := range kept {
		_, times := form.SplitWho(r.Policy.When)
		people := slices.DeleteFunc(slices.Clone(r.Requesters), func(name string) bool { return name == audience.Anonymous })
		isForAll := !who.Everyone && len(who.Groups) == 0 && all(who.People, func(name string) bool { return slices.Contains(people, name) })
		if isForAll || slices.ContainsFunc(people, audience.IsStandIn) {
			people = nil // so that the exception reads "unless there is an emergency"
		}
		if !onlyAtTheirTimes {
			times = nil
		}
		p.When = form.Except(p.When, people, times)
	}
	return &p
}
