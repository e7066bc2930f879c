package console

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/requests"
	"github.com/mqttguard/mqttguard/internal/console/sharing"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
)

type rulePage struct {
	editor
	*form.Rule
	Request    *requests.Request // that saving accepts
	Choices    ruleChoices
	Precisions []precision
	Builder    builder
	Anonymous  bool
	HasPast    bool   // some of her data has history
	End        string // End is that of the rule that is edited
	Preview    *preview
}

// precision is the answer to "How precisely?" for one part.
type precision struct {
	*form.Part
	Label string
}

func (v *visit) openRule() error {
	draft, view, err := v.open()
	if err != nil {
		return err
	}
	if !v.r.Form.Has("name") {
		return v.editRule(draft, view, form.NewRule(withKnownData(view, v.r.Form)))
	}
	p := draft.Policy(v.r.Form.Get("name"))
	if p == nil {
		return errNotFound
	}
	return v.editRule(draft, view, form.RuleOf(p))
}

// withKnownData turns the words in which someone asked for data into what the owner has.
func withKnownData(view *audience.View, link url.Values) url.Values {
	asked := link.Get(form.OfKind)
	link = maps.Clone(link)
	link.Del(form.OfKind)
	var entities []string
	isAsked := func(name string) bool {
		return name != "" && strings.EqualFold(wording.Words(name), wording.Words(asked))
	}
	for _, h := range view.Holdings() {
		e, kinds := h.Entity, selector.Kinds(h.Entity)
		if at := slices.IndexFunc(kinds, isAsked); at >= 0 && len(e.Fields) > 0 {
			link.Set(form.OfKind, kinds[at])
		} else if (at >= 0 || isAsked(e.Name)) && !slices.Contains(entities, e.Name) {
			entities = append(entities, e.Name)
		}
	}
	if !link.Has(form.OfKind) {
		link[form.OfEntity] = slices.Concat(link[form.OfEntity], entities)
	}
	return link
}

func (v *visit) submitRule() error {
	draft, view, err := v.open()
	if err != nil {
		return err
	}
	return v.editRule(draft, view, form.DecodeRule(v.r.PostForm))
}

func (v *visit) editRule(draft *ownerfile.Draft, view *audience.View, rule *form.Rule) error {
	choice := sharing.Choice{Rule: rule, Resume: v.r.PostForm["lift"], Replace: v.r.PostForm["replace"], Now: v.now, View: v.view}
	page := rulePage{Rule: rule, Anonymous: v.AllowAnonymous}
	page.HasPast = v.Archive != nil && slices.ContainsFunc(view.Holdings(), func(h audience.Holding) bool { return h.Entity.History })
	for _, r := range v.requestsToMe() {
		if r.ID == v.r.Form.Get("request") {
			page.Request = r
		}
	}
	var saved bool
	page.editor, saved = v.submit(draft, func(d *ownerfile.Draft) (*ownerfile.Draft, error) {
		plan, err := choice.Plan(v.r.Context(), d)
		if err != nil {
			return nil, err
		}
		return plan.Draft, plan.Obstacle
	})
	if saved {
		if page.Request != nil && !rule.Deny {
			v.acceptRequest(page.Request.ID)
		}
		return v.redirect(afterSaving)
	}

	// Only now, so that nothing is saved that the user has not seen.
	page.Choices = choicesFor(view, rule)
	var chosen []audience.Holding
	for _, part := range rule.Parts {
		holdings := v.offer(view, rule, part)
		chosen = append(chosen, holdings...)
		page.Precisions = append(page.Precisions, precision{part, page.Choices.labelOf(part.Target)})
	}
	if until := rule.Period.Until; until.IsDate {
		page.End = until.Time.Format("2 January 2006")
	} else if !until.Time.IsZero() {
		page.End = view.Say().End(until.Time)
	}
	page.Builder = v.builder(view, rule.When, view.Holdings(), chosen)
	page.Preview = v.preview(draft, view, choice)
	v.render(page.status, "rule", page)
	return nil
}

func (c ruleChoices) labelOf(t form.Target) string {
	if at := slices.IndexFunc(c.Data, func(box choice) bool { return box.Name == t.Input && box.Value == t.Value }); at >= 0 {
		return c.Data[at].Label
	}
	return "These topics"
}

// offer fits a part to the latest values of its data, and returns the holdings that it looked at.
func (v *visit) offer(view *audience.View, rule *form.Rule, part *form.Part) (sampled []audience.Holding) {
	scope, err := rule.Scope(part)
	if err != nil {
		return nil // the preview reports it
	}
	var samples []*figure.Content
	kind := ""
	for _, h := range view.Holdings() {
		if len(sampled) < maxTopicsSampled && h.IsIn(scope) {
			sampled, kind = append(sampled, h), cmp.Or(kind, h.Entity.Data)
			content := v.bareCard(view, h).Content
			if part.Input == form.OfKind && len(h.Entity.Fields) > 0 {
				content = figure.Read(view.PartOf(h.Topic, part.Value), view.Set.Topic(h.Topic).Layout())
			}
			if format := view.Set.Topic(h.Topic).Layout(); !h.HasValue && format.IsPattern() {
				content = figure.Read([]byte(format.Fill("0")), format) // its fields are known already
			}
			if !content.IsEmpty() {
				samples = append(samples, content)
			}
		}
	}
	part.Offer(samples, kind)
	return sampled
}
