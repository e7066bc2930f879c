package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
	"github.com/mqttguard/mqttguard/internal/rules/scenario"
	"github.com/mqttguard/mqttguard/policy"
)

// What a report says in the place of a verdict that the owner may not learn.
const (
	Hidden       = "hidden"
	hiddenReason = "it rests on readings that are not yours"
	// OnConnection is the reason if only a real connection could settle the verdict.
	OnConnection = "it depends on how they connect"
)

// Request is what an owner wants explained.
type Request struct {
	Requester string
	Topic     string
	Access    policy.Access
	Purpose   string
	Payload   []byte // nil: the latest value
}

// Why explains a request, and reports false if the topic is not the owner's.
func (v *View) Why(r Request) (*explain.Report, bool) {
	if !v.Owns(r.Topic) {
		return nil, false
	}
	request := eval.Request{
		Requester: v.requester(r.Requester), Message: v.message(r.Topic),
		Access: r.Access, Purpose: r.Purpose, Now: v.Now, Context: v.Readings, State: v.State, Preview: true,
	}
	if r.Payload != nil {
		request.Message.Reset(request.Message.Topic, scenario.Payload(request.Message.Topic, r.Payload), 0, false, v.Now)
		request.State = nil // made-up data gets a stand-in key
	}
	trace := v.Set.Explain(&request)
	if v.Set.Apply(&request, trace.Decision).Pseudonymized {
		request.State = nil // see Outcome
	}
	report, ok := explain.ForOwner(v.Set, &request, v.Owner)
	// The report leaves some steps out, and the two lists must line up.
	trace.Steps = slices.DeleteFunc(trace.Steps, func(step eval.Step) bool {
		return !ok || !slices.ContainsFunc(report.Policies, func(p explain.Policy) bool {
			return p.Name == step.Policy.Name() && p.FileOwner == step.Policy.FileOwner() && p.Kind == step.Kind
		})
	})
	if at := firstDoubt(trace, v.possible(&request)); ok && at >= 0 {
		hideFrom(report, at)
		if !isPrivate(trace.Steps[at]) {
			report.Reason = OnConnection
			hideConnection(report.Policies[at].When, trace.Steps[at].When)
		}
	}
	return report, ok
}

// hideFrom removes all that follows from the result of one policy.
func hideFrom(report *explain.Report, first int) {
	report.Decision, report.Reason = Hidden, hiddenReason
	report.Policy, report.Withheld, report.Delivered = "", "", nil
	for i := first; i < len(report.Policies); i++ {
		p := &report.Policies[i]
		p.Result, p.Constraints = Hidden, nil
		if i > first {
			p.When = nil
		}
	}
}

// hideConnection removes the values that come from trying a condition without a connection.
func hideConnection(c *explain.Condition, e *eval.Evaluation) {
	if c == nil || !readsConnection(e.Condition) {
		return
	}
	if c.Value, c.Why, c.Operands = Hidden, "", nil; len(c.Terms) == 0 {
		c.Why = OnConnection
	}
	for i := range c.Terms {
		hideConnection(&c.Terms[i], &e.Terms[i])
	}
}
