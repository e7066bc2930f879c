// Package explain shows people how a request is decided: the entity and its
// owner, each policy in order with the value of every comparison, and the
// payload before and after. It runs the same code as a delivery, and changes
// nothing.
package explain

import (
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// hidden stands for a value that the reader of a report may not see.
const hidden = "hidden"

// Report is the explanation of one request. Its JSON form is part of the
// command line and of the HTTP API.
type Report struct {
	Decision string `json:"decision"` // granted, constrained or denied
	Reason   string `json:"reason"`
	Policy   string `json:"policy,omitempty"`   // the one that decided
	Withheld string `json:"withheld,omitempty"` // why its constraints held the message back

	Requester string    `json:"requester"` // "": anonymous
	Access    string    `json:"access"`
	Topic     string    `json:"topic"`
	Purpose   string    `json:"purpose,omitempty"`
	Time      time.Time `json:"time"`

	Entity string `json:"entity,omitempty"`
	Data   string `json:"data,omitempty"`
	Owner  string `json:"owner,omitempty"`

	Kinds []string `json:"kinds,omitempty"` // of data in the payload, if the entity has fields

	Policies []Policy `json:"policies"` // in the order tried

	Payload   string   `json:"payload,omitempty"` // as Show spells it
	Delivered *Message `json:"delivered,omitempty"`
}

// Message is what the requester gets, or what is left of a write.
type Message struct {
	Topic   string `json:"topic"`
	Payload string `json:"payload"` // as Show spells it
	Raw     []byte `json:"-"`
}

// Policy is what became of one policy.
type Policy struct {
	Name        string          `json:"name"`
	Kind        string          `json:"kind,omitempty"`       // the one of Report.Kinds that it was tried for
	FileOwner   string          `json:"file_owner,omitempty"` // "" for the operator's
	Position    string          `json:"position,omitempty"`
	Effect      string          `json:"effect"` // allow or deny
	Priority    int             `json:"priority"`
	From        string          `json:"from,omitempty"`
	Until       string          `json:"until,omitempty"`
	Result      eval.StepResult `json:"result"`
	When        *Condition      `json:"when,omitempty"`
	Constraints []string        `json:"constraints,omitempty"` // of the policy that decided
}

// Condition is a condition with its value.
type Condition struct {
	Text       string      `json:"text"`
	Value      string      `json:"value"`         // true, false, unknown or hidden
	Why        string      `json:"why,omitempty"` // it is unknown or hidden
	Operands   []Operand   `json:"operands,omitempty"`
	Connective string      `json:"connective,omitempty"` // and, or, not: it joins the terms
	Terms      []Condition `json:"terms,omitempty"`
	Inside     *Condition  `json:"inside,omitempty"` // a situation's own condition, before "for" and "hold"
}

// Operand is a side of a comparison that has a value and is not a constant.
type Operand struct {
	Text  string `json:"text"`
	Value string `json:"value"`
}

// New explains a request in full, for the operator.
func New(set *eval.Set, r *eval.Request) *Report { return reader{}.report(set, r) }

// ForOwner explains a request to an owner, and reports false if the topic is
// not hers. It hides requesters' attributes, other people's readings and the
// value of each comparison that rests on those readings.
func ForOwner(set *eval.Set, r *eval.Request, owner string) (*Report, bool) {
	if owner == "" || set.Topic(r.Message.Topic.Name()).Owner() != owner {
		return nil, false
	}
	return reader{isOwner: true}.report(set, r), true
}

// reader is whom a report is for.
type reader struct{ isOwner bool }

func (to reader) report(set *eval.Set, request *eval.Request) *Report {
	r := *request
	r.Preview = true
	trace := set.Explain(&r)
	outcome := set.Apply(&r, trace.Decision)
	topic := set.Topic(r.Message.Topic.Name())
	report := &Report{
		Decision: outcome.Verdict.String(), Reason: evaluator.Describe(outcome.Decision), Policy: outcome.Policy.Name(),
		Requester: r.Requester.Name, Access: r.Access.String(), Topic: topic.Name(), Purpose: trace.Purpose, Time: r.Now,
		Owner: topic.Owner(), Policies: []Policy{}, Payload: Show(r.Message.Payload, topic.Layout()),
	}
	if outcome.Reason == eval.PurposeRefused {
		report.Purpose = r.Purpose
	}
	if entity := topic.Definition(); entity != nil {
		report.Entity, report.Data = entity.Name, entity.Data
	}
	kinds, undivided := evaluator.KindsIn(r.Message)
	if report.Kinds = kinds; undivided != nil && outcome.Reason == evaluator.Indivisible {
		report.Withheld = undivided.Error()
	}
	for _, step := range trace.Steps {
		if p := step.Policy.Definition(); to.isOwner && p.Deny && step.Result != eval.StepDecides && evaluator.PeriodOf(set, p).HasEnded(r.Now) {
			continue // lifted stops pile up, and say nothing
		}
		report.Policies = append(report.Policies, to.policy(step))
	}
	if outcome.Err != nil {
		report.Withheld = outcome.Err.Error()
	}
	if outcome.Verdict != eval.Denied {
		report.Delivered = &Message{outcome.Topic, Show(outcome.Payload, topic.Layout()), outcome.Payload}
	}
	return report
}

func (to reader) policy(step eval.Step) Policy {
	source := step.Policy.Definition()
	p := Policy{Name: source.Name, Kind: step.Kind, FileOwner: source.FileOwner, Effect: "allow", Priority: source.Priority, Result: step.Result}
	p.From, p.Until = source.From.String(), source.Until.String()
	if source.Deny {
		p.Effect = "deny"
	}
	if !to.isOwner {
		p.Position = source.Pos.String()
	}
	if step.When != nil {
		p.When = new(to.condition(*step.When))
	}
	if step.Result == eval.StepDecides {
		for _, c := range source.Constraints {
			p.Constraints = append(p.Constraints, c.Kind+": "+string(c.Params))
		}
	}
	return p
}

func (to reader) condition(e eval.Evaluation) Condition {
	c := Condition{Text: e.Condition.String(), Value: e.Truth.String(), Why: e.Why}
	if composite, ok := e.Condition.(*policy.Composite); ok {
		c.Connective = string(composite.Connective)
	}
	for _, term := range e.Terms {
		c.Terms = append(c.Terms, to.condition(term))
	}
	if to.isOwner && e.Foreign {
		c.Value, c.Why = hidden, ""
		if c.Terms == nil {
			c.Why = "it rests on readings that are not yours"
		}
		return c
	}
	// The operator's situations offer an owner their state, not what it is made of.
	if ref, ok := e.Condition.(*policy.SituationRef); ok && e.Inside != nil && (!to.isOwner || ref.Situation.FileOwner != "") {
		c.Inside = new(to.condition(*e.Inside))
	}
	for _, o := range e.Operands {
		switch {
		case to.isOwner && tellsOfRequester(o.Operand):
			c.Operands, c.Why = append(c.Operands, Operand{o.Operand.String(), hidden}), ""
		case o.Value != "":
			c.Operands = append(c.Operands, Operand{o.Operand.String(), o.Value})
		}
	}
	return c
}

// tellsOfRequester reports whether an operand's value says more about a requester than the name.
func tellsOfRequester(o policy.Operand) bool {
	for part := range policy.Operands(&policy.Check{Operand: o}) {
		if f, ok := part.(*policy.Field); ok && f.Root == policy.RootRequester && f.Name != "name" {
			return true
		}
	}
	return false
}
