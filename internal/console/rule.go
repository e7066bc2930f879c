package console

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

type rulePage struct {
	editor
	*form.Rule
	Choices   ruleChoices
	Builder   builder
	Anonymous bool
	Preview   *preview
}

func (v *visit) openRule() error {
	draft, view, err := v.open()
	if err != nil {
		return err
	}
	rule := form.NewRule()
	rule.Entities, rule.Topics = v.r.Form["entity"], v.r.Form.Get("topics")
	if v.r.Form.Has("name") {
		p := findPolicy(draft, v.r.Form.Get("name"))
		if p == nil {
			return errNotFound
		}
		rule = form.RuleOf(p)
	}
	return v.editRule(draft, view, rule)
}

func (v *visit) submitRule() error {
	draft, view, err := v.open()
	if err != nil {
		return err
	}
	return v.editRule(draft, view, form.DecodeRule(v.r.PostForm))
}

func (v *visit) editRule(draft *ownerfile.Draft, view *audience.View, rule *form.Rule) error {
	lifted := v.r.PostForm["lift"]
	page := rulePage{Rule: rule, Anonymous: v.AllowAnonymous}
	var saved bool
	page.editor, saved = v.submit(draft, func(d *ownerfile.Draft) (*ownerfile.Draft, error) {
		next, _, err := withRule(d, rule, lifted)
		return next, err
	})
	if saved {
		return v.redirect(afterSaving)
	}

	// Only now, so that nothing is saved that the user has not seen.
	holdings := view.Holdings()
	chosen := slices.DeleteFunc(slices.Clone(holdings), func(h audience.Holding) bool { return !rule.IsAbout(h.Entity, h.Topic) })
	if len(chosen) > 0 {
		rule.Suggest(v.bareCard(view, chosen[0]).Content, chosen[0].Entity.Data)
	} else {
		rule.Suggest(&figure.Content{}, "")
	}
	page.Choices = choicesFor(view, holdings, rule)
	page.Builder = v.builder(view, rule.When, holdings, chosen)
	page.Preview = v.preview(draft, view, rule, lifted)
	v.render(page.status, "rule", page)
	return nil
}

func findPolicy(d *ownerfile.Draft, name string) *policy.Policy {
	for _, p := range d.Policies() {
		if p.Name == name {
			return p
		}
	}
	return nil
}

// withRule returns the draft with the rule in it, and the rule's name there.
func withRule(d *ownerfile.Draft, rule *form.Rule, lifted []string) (next *ownerfile.Draft, name string, err error) {
	p, err := rule.Policy()
	if err != nil {
		return nil, "", err
	}
	if d, err = withoutStops(d, lifted); err != nil {
		return nil, "", err
	}
	switch old := findPolicy(d, p.Name); {
	case old == nil:
		p.Name, p.Priority = d.NewName(ownerfile.Policies, nameFor(rule)), d.NewPriority(p.Deny)
	case old.Deny != p.Deny: // a block left among the grants would be passed by some of them
		p.Priority = d.NewPriority(p.Deny)
	default:
		p.Priority = old.Priority
	}
	next, err = d.Put(policy.OwnerFile{Policies: []*policy.Policy{p}})
	return next, p.Name, err
}

// nameFor is how the activity record will refer to the rule.
func nameFor(rule *form.Rule) string {
	what := "data"
	if names := slices.Concat(rule.Entities, rule.Data); len(names) == 1 {
		what = names[0]
	}
	if rule.Deny {
		what = "no " + what
	}
	who := "a group"
	if len(rule.Who.Groups) == 0 || rule.Who.Everyone {
		who = wording.Who(rule.Who)
	}
	return what + " for " + who
}
