package console

import (
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
	"github.com/mqttguard/mqttguard/policy"
)

type whyPage struct {
	question
	Typed             string // the payload
	Topics            []choice
	People, Purposes  []string
	Problem           string
	Report            *explain.Report
	Delivered         *figure.Content
	Headline, Because string
	Tone              string   // a decision, for the colour
	Ways              []*sight // all in which the requester can get at the topic
	Steps             []whyStep
}

type whyStep struct {
	explain.Policy
	Kinds    []string // nil if it is about the whole message
	Sentence string
	Parts    []whyPart
}

type whyPart struct {
	explain.Condition
	Words string
	Parts []whyPart
}

func (v *visit) why() error {
	view := v.view(v.Policies.InForce())
	asked := v.r.Form
	// A payload comes only in the body, so that it never lands in a history or a proxy's log.
	page := whyPage{Typed: v.r.PostForm.Get("payload"), question: question{
		Requester: strings.TrimSpace(asked.Get("requester")), Topic: asked.Get("topic"),
		Access: asked.Get("access"), Purpose: strings.TrimSpace(asked.Get("purpose")),
	}}
	if strings.TrimSpace(page.Typed) != "" {
		page.Payload = &page.Typed
	}
	for _, h := range firstOf(view.Holdings(), maxTopicsOffered) {
		page.Topics = append(page.Topics, choice{Value: h.Topic, Label: fullName(view, h), Checked: h.Topic == page.Topic})
	}
	if page.Topic != "" && view.Owns(page.Topic) && !slices.ContainsFunc(page.Topics, func(c choice) bool { return c.Checked }) {
		page.Topics = append(page.Topics, choice{Value: page.Topic, Label: page.Topic, Checked: true})
	}
	page.People, page.Purposes = acquaintances(view)

	status := http.StatusOK
	if asked.Has("requester") {
		var err error
		if page.Report, err = page.answer(view); err != nil {
			f := v.explainError(err)
			page.Problem, status = f.message, f.status
		} else {
			page.Because = wording.Reason(page.Report.Reason)
			page.explain(view)
		}
	}
	v.render(status, "why", page)
	return nil
}

// explain words the report. That is about one purpose, so the other ways in are listed too.
func (page *whyPage) explain(view *audience.View) {
	r, access, verb := page.Report, policy.Read, " see "
	switch r.Access {
	case policy.Write.String():
		access, verb = policy.Write, " change "
	case policy.History.String():
		access, verb = policy.History, " look back at "
	}
	who, what := label(r.Requester), verb+nameInSentence(view, r.Topic)+" right now"
	sights := view.SightsOf(r.Requester, r.Topic, access)
	isOpen := len(sights) > 0 && sights[0].When != audience.AtTimes && page.Payload == nil
	switch page.Tone = r.Decision; {
	case r.Decision == "granted":
		page.Headline = who + " can" + what + "."
	case r.Decision == "constrained":
		page.Headline = who + " can" + what + ", in reduced form."
	case r.Reason == audience.OnConnection:
		page.Headline = who + " may be able to" + what + "."
	case r.Decision == audience.Hidden:
		page.Headline = "Whether " + who + " can" + what + " cannot be shown."
	case isOpen && sights[0].Purpose != r.Purpose:
		page.Headline, page.Tone = who+" may be able to"+what+", by asking for "+wording.Words(sights[0].Purpose)+".", audience.Hidden
		page.Because = "As you asked it: " + strings.ToLower(page.Because[:1]) + page.Because[1:]
	default:
		page.Headline = who + " cannot" + what + "."
	}
	for _, s := range sights {
		if s.Policy != nil && access == policy.Read {
			page.Ways = append(page.Ways, (&card{Content: &figure.Content{}}).sight(view, s))
		}
	}
	if r.Delivered != nil {
		page.Delivered = figure.Read(r.Delivered.Raw, view.Set.Topic(r.Topic).Layout()).ShowTimes(view.Now.Location())
	}
	page.Steps = stepsOf(view, r)
}

// stepsOf lists each rule once for all the kinds of data for which it turns out alike.
func stepsOf(view *audience.View, r *explain.Report) (steps []whyStep) {
	for _, tried := range view.Set.Topic(r.Topic).Policies() {
		first := len(steps)
		for _, p := range r.Policies {
			if p.Name != tried.Name() || p.FileOwner != tried.FileOwner() || view.HasEnded(tried.Definition()) {
				continue
			}
			step := whyStep{Policy: p, Sentence: view.Say().Policy(tried.Definition())}
			if p.When != nil {
				step.Parts = []whyPart{partOf(view, *p.When)}
			}
			at := slices.IndexFunc(steps[first:], func(s whyStep) bool { return s.Result == p.Result && reflect.DeepEqual(s.When, p.When) })
			if at < 0 {
				at, steps = len(steps)-first, append(steps, step)
			}
			if s := &steps[first+at]; len(s.Kinds)+1 < len(r.Kinds) {
				s.Kinds = append(s.Kinds, p.Kind)
			} else {
				s.Kinds = nil
			}
		}
	}
	return steps
}

// nameInSentence is "your heart rate", or for one topic of several, its own name.
func nameInSentence(view *audience.View, name string) string {
	e := view.Set.Topic(name).Definition()
	if slices.ContainsFunc(view.Holdings(), func(h audience.Holding) bool { return h.Entity == e && h.HasValue && h.Topic != name }) {
		return view.Say().Topic(name)
	}
	return "your " + wording.Entity(e)
}

var connectiveWords = map[string]string{"and": "all of these", "or": "any of these", "not": "the opposite of this"}

func partOf(view *audience.View, c explain.Condition) whyPart {
	part := whyPart{Condition: c, Words: c.Text}
	if c.Connective != "" {
		part.Words = connectiveWords[c.Connective]
	} else if parsed, err := policy.ParseCondition(c.Text); err == nil {
		part.Words = view.Say().Condition(parsed)
	}
	if c.Inside != nil {
		part.Parts = []whyPart{partOf(view, *c.Inside)}
	}
	for _, term := range c.Terms {
		part.Parts = append(part.Parts, partOf(view, term))
	}
	return part
}
