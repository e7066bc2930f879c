package console

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/policy"
)

type situationPage struct {
	editor
	*form.Situation
	Builder    builder
	Result     *policy.Situation
	Sentence   string
	Unfinished string
}

func (v *visit) openSituation() error {
	draft, view, err := v.open()
	if err != nil {
		return err
	}
	if !v.r.Form.Has("name") {
		return v.editSituation(draft, view, form.SituationOf(&policy.Situation{}))
	}
	s := findSituation(draft, v.r.Form.Get("name"))
	if s == nil {
		return errNotFound
	}
	return v.editSituation(draft, view, form.SituationOf(s))
}

func (v *visit) submitSituation() error {
	draft, view, err := v.open()
	if err != nil {
		return err
	}
	return v.editSituation(draft, view, form.DecodeSituation(v.r.PostForm))
}

func (v *visit) editSituation(draft *ownerfile.Draft, view *audience.View, situation *form.Situation) error {
	page := situationPage{Situation: situation}
	change := func(d *ownerfile.Draft) (next *ownerfile.Draft, err error) {
		if page.Result, err = situation.Situation(); err != nil {
			return nil, err
		}
		if page.Result.Name == "" {
			page.Result.Name = d.NewName(ownerfile.Situations, situation.Title)
		}
		return d.Put(policy.OwnerFile{Situations: []*policy.Situation{page.Result}})
	}
	var saved bool
	if page.editor, saved = v.submit(draft, change); saved {
		return v.redirect(afterSaving)
	}
	if _, err := change(draft); err != nil {
		page.Unfinished = v.explainError(err).message
	} else {
		page.Sentence = view.Say().Situation(page.Result)
	}
	page.Builder = v.builder(view, situation.When, view.Holdings(), nil)
	page.Builder.ForSituation = true
	page.Builder.Situations = slices.DeleteFunc(page.Builder.Situations, func(name string) bool { return name == situation.Name })
	v.render(page.status, "situation", page)
	return nil
}

func findSituation(d *ownerfile.Draft, name string) *policy.Situation {
	for _, s := range d.Rules.Model.Situations {
		if d.Holds(&s.Item) && s.Name == name {
			return s
		}
	}
	return nil
}
