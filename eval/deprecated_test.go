package eval_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
)

// The API check does not look inside aliased types. These tests use each of their
// released fields and methods, as a program outside this module would.

// steady is a Context in which every sensor has one reading.
type steady struct{ reading eval.Reading }

func (c steady) Sensor([]byte) (eval.Reading, bool)            { return c.reading, true }
func (c steady) Source(string, time.Time) (eval.Reading, bool) { return c.reading, true }

func (c steady) Window(*eval.Window, []byte, time.Time) (eval.Stats, bool) {
	return eval.Stats{Count: 1, Numbers: 1, Sum: 171, Min: 171, Max: 171, Until: time.Time{}}, true
}

func (c steady) Situation(s *eval.Situation, key []byte, now time.Time) eval.Truth {
	holds, _ := s.Evaluate(string(key), c, now)
	return holds
}

func TestReleasedFieldsAndMethods(t *testing.T) {
	model, err := policy.Parse(policy.File{Path: "a", Data: []byte(`
requesters: {doc: {purposes: care}}
entities: {heart: {topics: "h/{user}", owner: "{user}", format: json, history: true}}
situations: {fast: {when: 'mean(sensor("h/{user}").bpm, "1m") > 150 and has(context.ward)', for: 1s, hold: 2s}}
policies: {urgent: {entities: heart, priority: 7, when: situation.fast and payload.bpm > 0, constraints: {round: {field: bpm, step: 10}}}}
`)})
	if err != nil {
		t.Fatal(err)
	}
	set, err := eval.Compile(model, eval.Options{Location: time.UTC, Constraints: []constraint.Kind{}, Sources: []string{"ward"}})
	if err != nil {
		t.Fatal(err)
	}
	now, topic, state := time.Unix(2e9, 0), set.Topic("h/ann"), constraint.NewState([]byte("secret"))
	requester := set.Requester(eval.Client{Name: "doc", ClientID: "c", IP: netip.IPv6Loopback(), TLS: true})
	message := &eval.Message{Topic: topic, Payload: nil, QoS: 0, Retain: false, Time: now}
	message.Reset(topic, []byte(`{"bpm":171}`), 1, true, now)
	set.Observe(message, state)
	request := &eval.Request{
		Requester: requester, Message: message, Access: policy.Read, Purpose: "", Now: now,
		Context: steady{eval.Reading{Doc: message.Doc(), Time: now}}, State: state, Preview: true,
	}
	outcome, trace, uses := set.Apply(request, set.Decide(request)), set.Explain(request), topic.Uses()
	by, step, situation := outcome.Policy, trace.Steps[0], set.Situations()[0]
	inSituation, comparison := step.When.Terms[0], step.When.Terms[1]
	window, instance := uses.Windows[0], uses.Situations[0]
	purpose, mayState := requester.Purpose("")

	for i, c := range []struct{ got, want []any }{
		{[]any{requester.Name, requester.Client.TLS, requester.Admin(), requester.Set() == set, purpose, mayState}, []any{"doc", true, false, true, "care", true}},
		{[]any{topic.Name(), topic.Owner(), topic.Entity(), topic.Definition().Name, topic.History(), topic.Format().String()}, []any{"h/ann", "ann", "heart", "heart", true, "json"}},
		{[]any{topic.Set() == set, topic.Policies()[0] == by, topic.Pseudonyms(by)}, []any{true, true, uint64(0)}},
		{[]any{outcome.Decision.Verdict.String(), outcome.Reason.String(), string(outcome.Output.Payload), outcome.Err, outcome.Common}, []any{"constrained", "a policy allows it", `{"bpm":170}`, nil, true}},
		{[]any{by.Name(), by.FileOwner(), by.Priority(), by.ConstraintsID() != "", by.Definition() == model.Policies[0]}, []any{"urgent", "", 7, true, true}},
		{[]any{trace.Decision == outcome.Decision, trace.Purpose, step.Policy == by, step.Result}, []any{true, "care", true, eval.StepDecides}},
		{[]any{inSituation.Condition.String(), inSituation.Truth.String(), inSituation.Why, inSituation.Foreign, inSituation.Inside.Truth}, []any{"situation.fast", "true", "", false, eval.True}},
		{[]any{comparison.Operands[0].Operand.String(), comparison.Operands[0].Value}, []any{"payload.bpm", "171"}},
		{[]any{situation.Name, situation.FileOwner, situation.ID != "", situation.For, situation.Hold, situation.Rank}, []any{"fast", "", true, time.Second, 2 * time.Second, 0}},
		{[]any{situation.Variables, situation.Sources, situation.Owner("ann"), len(situation.Dependants("ann"))}, []any{[]string{"user"}, []string{"ward"}, "ann", 0}},
		{[]any{uses.Read, window.ID != "", window.Length, message.Doc().Get(window.Path).Text()}, []any{true, true, time.Minute, "171"}},
		{[]any{instance.Situation == situation, instance.Key, instance.Partial(), instance.Covers("ann")}, []any{true, "ann", false, true}},
	} {
		if diff := cmp.Diff(c.want, c.got); diff != "" {
			t.Errorf("row %d: %s", i, diff)
		}
	}
}
