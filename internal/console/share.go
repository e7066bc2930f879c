package console

import (
	"errors"
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/policy"
)

type sharePage struct {
	Revision string
	Problem  string // why nothing can be changed
	Broken   bool   // the user's file has mistakes

	Stops, Rules []*policy.Policy
	Last         int // index in Rules
	Operators    []*policy.Policy
	Situations   []ownSituation
	Devices      []*policy.Entity
}

type ownSituation struct {
	*policy.Situation
	On, Editable bool
}

func (v *visit) share() error {
	var page sharePage
	draft, err := v.Policies.Open(v.user)
	if err != nil {
		page.Problem = v.explainError(err).message
		draft = &ownerfile.Draft{Rules: v.Policies.InForce()} // holds nothing, so all is read-only
	}
	view, err := v.view(draft.Rules)
	if err != nil {
		return err
	}
	page.Revision, page.Broken = draft.Revision(), len(draft.Problems) > 0
	for _, p := range draft.Policies() {
		if ownerfile.IsStop(p) {
			page.Stops = append(page.Stops, p)
		} else {
			page.Rules = append(page.Rules, p)
		}
	}
	page.Last = len(page.Rules) - 1
	page.Operators = slices.DeleteFunc(view.Policies(view.Holdings()), func(p *policy.Policy) bool { return draft.Holds(&p.Item) })
	page.Devices = slices.DeleteFunc(view.Model.OwnerFile(v.user).Entities, func(e *policy.Entity) bool { return !draft.Holds(&e.Item) })

	on := map[[2]string]bool{}
	for _, s := range v.Readings.Situations(v.user) {
		on[[2]string{s.FileOwner, s.Name}] = true
	}
	for _, s := range view.Model.SituationsFor(v.user) {
		page.Situations = append(page.Situations, ownSituation{s, on[[2]string{s.FileOwner, s.Name}], draft.Holds(&s.Item)})
	}
	return v.show("share", page)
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
		next, err := d.Delete(section, v.r.PostForm.Get("name"))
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
