package console

import (
	"errors"
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/policy"
)

type sharePage struct {
	Revision string
	Problem  string // why nothing can be changed
	Broken   bool   // the user's file has mistakes

	Stops, Rules, Operators []rule
	Last                    int // index in Rules
	Situations              []ownSituation
	Groups                  []*policy.Entity
}

// A rule is a policy with its sentence.
type rule struct {
	*policy.Policy
	Sentence string
	Idle     bool // it is a grant that gives no one anything
}

func rulesOf(view *audience.View, policies []*policy.Policy) []rule {
	rules := make([]rule, len(policies))
	for i, p := range policies {
		rules[i] = rule{Policy: p, Sentence: view.Say().Policy(p)}
	}
	return rules
}

type ownSituation struct {
	*policy.Situation
	Sentence     string
	On, Editable bool
}

func (v *visit) share() error {
	var page sharePage
	draft, err := v.Policies.Open(v.user)
	if err != nil {
		page.Problem = v.explainError(err).message
		draft = &ownerfile.Draft{Rules: v.Policies.InForce()} // holds nothing, so all is read-only
	}
	view := v.view(draft.Rules)
	page.Revision, page.Broken = draft.Revision(), len(draft.Problems) > 0
	page.Stops = rulesOf(view, draft.Stops(v.now))
	page.Rules = rulesOf(view, slices.DeleteFunc(draft.Policies(), func(p *policy.Policy) bool { return ownerfile.IsStop(p) || view.HasEnded(p) }))
	page.Last = len(page.Rules) - 1
	page.Operators = rulesOf(view, slices.DeleteFunc(view.Policies(view.Places()), func(p *policy.Policy) bool { return draft.Holds(&p.Item) }))
	page.Groups = slices.DeleteFunc(view.Model.OwnerFile(v.user).Entities, func(e *policy.Entity) bool { return !draft.Holds(&e.Item) })
	if err := v.markIdle(view, page.Rules, page.Operators); err != nil {
		return err
	}

	on := map[[2]string]bool{}
	for _, s := range v.Readings.Situations(v.user) {
		on[[2]string{s.FileOwner, s.Name}] = true
	}
	for _, s := range view.Model.SituationsFor(v.user) {
		page.Situations = append(page.Situations, ownSituation{s, view.Say().Situation(s), on[[2]string{s.FileOwner, s.Name}], draft.Holds(&s.Item)})
	}
	return v.show("share", page)
}

// markIdle finds the grants that are stopped or come too late for everyone whom they fit.
func (v *visit) markIdle(view *audience.View, lists ...[]rule) error {
	classes, unchecked := audience.Classes(view.Places(), view)
	people, err := view.People(v.r.Context(), classes)
	if err != nil || unchecked > 0 {
		return err
	}
	used := map[*policy.Policy]bool{}
	for _, ways := range people {
		for _, w := range ways {
			used[w.Policy] = true
		}
	}
	for _, rules := range lists {
		for i, r := range rules {
			rules[i].Idle = !r.Deny && !used[r.Policy]
		}
	}
	return nil
}

func (v *visit) move() error {
	name, by := v.r.PostForm.Get("name"), 1
	if v.r.PostForm.Has("up") {
		by = -1
	}
	if err := v.save(func(d *ownerfile.Draft) (*ownerfile.Draft, error) { return d.Move(name, by) }); err != nil {
		return err
	}
	return v.redirect("/share?done=saved#" + shortID(name))
}

func (v *visit) delete() error {
	section := ownerfile.Section(v.r.PostForm.Get("section"))
	if !slices.Contains([]ownerfile.Section{ownerfile.Policies, ownerfile.Situations, ownerfile.Entities}, section) {
		return errNotFound
	}
	err := v.save(func(d *ownerfile.Draft) (*ownerfile.Draft, error) {
		name := v.r.PostForm.Get("name")
		if p := d.Policy(name); section == ownerfile.Policies && p != nil && ownerfile.IsStop(p) {
			return d.Resume([]string{name}, v.now)
		}
		next, err := d.Delete(section, name)
		if _, dangling := errors.AsType[diag.List](err); dangling && len(d.Problems) == 0 {
			return nil, form.InputError("One of your rules or situations still uses this. Change or delete that one first.")
		}
		return next, err
	})
	if err != nil {
		return err
	}
	return v.redirect("/share?done=deleted")
}
