package console

import (
	"net/http"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
	"github.com/mqttguard/mqttguard/policy"
)

// question is what Why? and the API's explain are asked.
type question struct {
	Requester string  `json:"requester"`
	Topic     string  `json:"topic"`
	Access    string  `json:"access"`
	Purpose   string  `json:"purpose"`
	Payload   *string `json:"payload"`
}

func (q question) answer(view *audience.View) (*explain.Report, error) {
	request := audience.Request{Requester: q.Requester, Topic: q.Topic, Purpose: q.Purpose}
	switch q.Access {
	case "", policy.Read.String():
	case policy.Write.String():
		request.Access = policy.Write
	default:
		return nil, failure{http.StatusBadRequest, `The access must be "read" or "write".`}
	}
	if err := topic.CheckName(q.Topic); err != nil {
		return nil, failure{http.StatusBadRequest, "This is not a topic: " + err.Error() + "."}
	}
	if q.Payload != nil {
		request.Payload = []byte(*q.Payload)
	}
	report, ok := view.Why(request)
	if !ok {
		return nil, errNotYours
	}
	return report, nil
}

type whyPage struct {
	question
	Typed                    string // the payload
	Topics, People, Purposes []string
	Problem                  string
	Report                   *explain.Report
	Headline, Because        string
	Steps                    []whyStep
}

type whyStep struct {
	explain.Policy
	Sentence string
	Parts    []whyPart
}

type whyPart struct {
	explain.Condition
	Words string
	Parts []whyPart
}

func (v *visit) why() error {
	view, err := v.view(v.Policies.InForce())
	if err != nil {
		return err
	}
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
		page.Topics = append(page.Topics, h.Topic)
	}
	page.People, page.Purposes = acquaintances(view)

	status := http.StatusOK
	if asked.Has("requester") {
		if page.Report, err = page.answer(view); err != nil {
			f := v.explainError(err)
			page.Problem, status = f.message, f.status
		} else {
			page.Because = wording.Reason(page.Report.Reason)
			page.Headline, page.Steps = headline(view, page.Report), stepsOf(view, page.Report)
		}
	}
	v.render(status, "why", page)
	return nil
}

func headline(view *audience.View, r *explain.Report) string {
	who, verb := label(r.Requester), "see"
	if r.Access == policy.Write.String() {
		verb = "change"
	}
	what := " " + verb + " your " + wording.Entity(view.Set.Topic(r.Topic).Definition()) + " right now"
	switch r.Decision {
	case "granted":
		return who + " can" + what + "."
	case "constrained":
		return who + " can" + what + ", in reduced form."
	case audience.Hidden:
		return "Whether " + who + " can" + what + " cannot be shown."
	}
	return who + " cannot" + what + "."
}

func stepsOf(view *audience.View, r *explain.Report) []whyStep {
	policies := view.Set.Topic(r.Topic).Policies() // in the order of the report's, if it has any
	steps := make([]whyStep, len(r.Policies))
	for i, p := range r.Policies {
		steps[i] = whyStep{Policy: p, Sentence: wording.Policy(policies[i].Definition())}
		if p.When != nil {
			steps[i].Parts = []whyPart{partOf(*p.When)}
		}
	}
	return steps
}

var connectiveWords = map[string]string{"and": "all of these", "or": "any of these", "not": "not this"}

func partOf(c explain.Condition) whyPart {
	part := whyPart{Condition: c, Words: c.Text}
	if c.Connective != "" {
		part.Words = connectiveWords[c.Connective]
	} else if parsed, err := policy.ParseCondition(c.Text); err == nil {
		part.Words = wording.Condition(parsed)
	}
	if c.Inside != nil {
		part.Parts = []whyPart{partOf(*c.Inside)}
	}
	for _, term := range c.Terms {
		part.Parts = append(part.Parts, partOf(term))
	}
	return part
}
