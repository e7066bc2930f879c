package ruleset

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
	"github.com/mqttguard/mqttguard/internal/rules/scenario"
	"github.com/mqttguard/mqttguard/policy"
)

// maxExplained is how many failures get a report, which can be as long as the policy set.
const maxExplained = 100

// TestResult is the result of one policy test.
type TestResult struct {
	Name string `json:"name"`
	diag.Pos
	Passed bool `json:"passed"`

	// The rest is set for a failure.
	Expected string          `json:"expected,omitempty"`
	Actual   string          `json:"actual,omitempty"`
	Why      string          `json:"why,omitempty"`
	Report   *explain.Report `json:"explanation,omitempty"`
}

func (r TestResult) message() string {
	return fmt.Sprintf("test %q failed: expected %s, got %s: %s", r.Name, r.Expected, r.Actual, r.Why)
}

// runTests leaves owners' files out, so that a test can never block an owner's change.
func runTests(model *policy.Model, set *eval.Set, o eval.Options) ([]TestResult, error) {
	if len(model.Tests) == 0 {
		return nil, nil
	}
	if operators := model.WithoutOwners(); len(operators.Entities) < len(model.Entities) || len(operators.Policies) < len(model.Policies) {
		var err error
		if set, err = eval.Compile(operators, o); err != nil {
			return nil, err
		}
	}
	// Not the present, or a broker that starts by day might refuse to by night.
	wednesdayNoon := time.Date(2026, time.January, 7, 12, 0, 0, 0, cmp.Or(o.Location, time.Local))

	results, explained := make([]TestResult, len(model.Tests)), 0
	for i, test := range model.Tests {
		r := requestOf(test, set, cmp.Or(test.At, wednesdayNoon))
		results[i] = judge(test, r.Message.Topic, set.Apply(r, set.Decide(r)))
		if !results[i].Passed && explained < maxExplained {
			explained++
			results[i].Report = explain.New(set, r)
			if cause := causeOf(results[i].Report, test.Expect); cause != "" {
				results[i].Why += "; " + cause
			}
		}
	}
	return results, nil
}

func requestOf(t *policy.Test, set *eval.Set, now time.Time) *eval.Request {
	topic := set.Topic(t.Topic)
	facts := scenario.Facts{Sensors: t.Sensors, Sources: t.Context, Situations: t.Situations}
	client := eval.Client{Name: t.Requester, ClientID: t.ClientID, IP: t.IP, TLS: t.TLS}
	if t.Token != nil {
		client.Token = &evaluator.Token{Attributes: t.Token}
	}
	return &eval.Request{
		Requester: set.Requester(client),
		Message:   &eval.Message{Topic: topic, Payload: scenario.Payload(topic, t.Payload), QoS: t.QoS, Retain: t.Retain, Time: now.Add(-t.Age)},
		Access:    t.Access,
		Purpose:   t.Purpose,
		Now:       now,
		Context:   scenario.New(facts, set, now),
		Preview:   true,
	}
}

func judge(t *policy.Test, topic *eval.Topic, got eval.Outcome) TestResult {
	result, want := TestResult{Name: t.Name, Pos: t.Pos}, t.Expect
	isExpected := func(p *eval.Policy) bool { return p.Name() == want.Policy }
	switch {
	case got.Verdict.String() != want.Decision, want.Policy != "" && !slices.ContainsFunc(evaluator.PoliciesOf(got.Decision), isExpected):
		result.Expected, result.Actual = decidedBy(want.Decision, want.Policy), decidedBy(got.Verdict.String(), got.Policy.Name())
	case want.Payload != nil && !samePayload(want.Payload, got.Payload, topic.Layout()):
		result.Expected = "the payload " + cmp.Or(explain.Show(want.Payload, payload.Auto), `""`)
		result.Actual = cmp.Or(explain.Show(got.Payload, topic.Layout()), `""`)
	default:
		result.Passed = true
		return result
	}
	result.Why = evaluator.Describe(got.Decision)
	if got.Err != nil {
		result.Why += " (" + got.Err.Error() + ")"
	}
	return result
}

func decidedBy(decision, policyName string) string {
	if policyName == "" {
		return decision
	}
	return fmt.Sprintf("%s by %q", decision, policyName)
}

// samePayload goes by meaning: the order of keys, white space and the spelling
// of numbers do not count.
func samePayload(want, got []byte, format payload.Layout) bool {
	if bytes.Equal(want, got) {
		return true
	}
	var a, b payload.Doc
	a.ResetAs(want, format)
	if b.ResetAs(got, format); a.Err() != nil || format == payload.CBOR || format == payload.Text {
		a.ResetAs(want, payload.Auto) // a test spells CBOR as JSON, and may spell a pattern's parts so
	}
	return sameValue(a.Tree(), b.Tree())
}

func sameValue(a, b payload.Value) bool {
	if a.Kind() != b.Kind() || a.Len() != b.Len() {
		return false
	}
	switch a.Kind() {
	case payload.Missing, payload.Other:
		return false
	case payload.Number:
		x, okA := a.Decimal()
		y, okB := b.Decimal()
		return okA && okB && x.Cmp(y) == 0
	case payload.List, payload.Object:
		i := 0
		for child := range a.Children() {
			step := payload.Index(i)
			if a.Kind() == payload.Object {
				step = payload.Key(child.Key())
			}
			if i++; !sameValue(child, b.Child(step)) {
				return false
			}
		}
		return true
	default:
		return a.View() == b.View()
	}
}
