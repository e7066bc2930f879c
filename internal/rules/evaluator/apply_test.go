package evaluator_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

const hearts = `
entities:
  heart: {topics: ["h/{user}"], owner: "{user}", data: pulse}
`

func apply(set *evaluator.Set, r *evaluator.Request) evaluator.Outcome {
	return set.Apply(r, set.Decide(r))
}

func newState() *constraint.State { return constraint.NewState([]byte(strings.Repeat("k", 32))) }

func TestWithheldMessageTriesNoLaterPolicy(t *testing.T) {
	set := compile(t, hearts+`
policies:
  rough: {data: [pulse], priority: 1, constraints: [{round: {field: bpm, step: 10}}]}
  exact: {data: [pulse]}
`)
	if got := apply(set, request(set, "bob", read, "h/alice", `{"bpm":87.5}`)); string(got.Payload) != `{"bpm":90}` || got.Topic != "h/alice" {
		t.Errorf("got %s on %q", got.Payload, got.Topic)
	}
	got := apply(set, request(set, "bob", read, "h/alice", `{"rate":87.5}`))
	if brief(got.Decision) != "denied by rough" || got.Reason != evaluator.Withheld || got.Err == nil || got.Payload != nil {
		t.Errorf("got %+v", got)
	}
	if got := apply(set, request(set, "alice", read, "h/alice", `{"rate":87.5}`)); string(got.Payload) != `{"rate":87.5}` {
		t.Errorf("the owner gets %s", got.Payload)
	}
}

func TestEqualConstraintsShareOneResult(t *testing.T) {
	set := compile(t, hearts+`
policies:
  bob:   {data: [pulse], when: requester.name == "bob", constraints: [{round: {step: 10}}]}
  carol: {data: [pulse], when: requester.name == "carol", constraints: [{round: {step: 10}}]}
  rest:  {data: [pulse], constraints: [{round: {step: 100}}]}
`)
	r := request(set, "", read, "h/alice", "87.5")
	to := func(who string) []byte {
		r.Requester = set.Requester(evaluator.Client{Name: who})
		return apply(set, r).Payload
	}
	bob, dave, carol := to("bob"), to("dave"), to("carol")
	if string(bob) != "90" || string(dave) != "100" || &bob[0] != &carol[0] {
		t.Errorf("bob gets %s, dave %s, and carol %s at another address", bob, dave, carol)
	}
	r.Message.Reset(r.Message.Topic, []byte("61"), 0, false, noon)
	if next := to("bob"); string(next) != "60" || string(bob) != "90" {
		t.Errorf("after Reset: %s, and the earlier result is %s", next, bob)
	}
}

func TestResultsForOneRequesterAreNotShared(t *testing.T) {
	set := compile(t, hearts+`policies: {p: {data: [pulse], constraints: [{pseudonymize: {topic: user}}, {throttle: {every: 1m}}]}}`)
	r := request(set, "bob", read, "h/alice", "87")
	r.State = newState()
	bob := apply(set, r)
	r.Now = noon.Add(time.Second)
	r.Message.Reset(r.Message.Topic, []byte("88"), 0, false, r.Now)
	again := apply(set, r)
	r.Requester = set.Requester(evaluator.Client{Name: "carol"})
	carol := apply(set, r)
	if bob.Verdict != evaluator.Constrained || carol.Verdict != evaluator.Constrained || bob.Topic == carol.Topic || bob.Topic == "h/alice" || again.Reason != evaluator.Withheld {
		t.Errorf("bob: %+v\nagain: %+v\ncarol: %+v", bob, again, carol)
	}
}

func TestOwnerPseudonymizesTheVariablesOfBothEntities(t *testing.T) {
	set := compile(t, homes, `policies: {study: {data: [household], priority: 1, when: requester.name == "study", constraints: [{pseudonymize: {topic: user}}]}}`, `
owner: alice
entities: {guest: {topics: ["home/alice/{guest}"]}}
policies: {guests: {entities: [guest], constraints: [{pseudonymize: {topic: [user, guest]}}]}}
`)
	for who, want := range map[string]uint64{"study": 1 << 1, "bob": 1<<1 | 1<<2} {
		r := request(set, who, read, "home/alice/carol", "{}")
		r.State = newState()
		if got := apply(set, r); got.Levels != want {
			t.Errorf("%s: %+v, want levels %b", who, got, want)
		}
	}
}

func TestObserveFeedsAnAverageOnce(t *testing.T) {
	set := compile(t, hearts+`policies: {p: {data: [pulse], entities: [heart], constraints: [{average: {window: 5m, min_samples: 3}}]}}`)
	r := request(set, "bob", read, "h/alice", "")
	r.State = newState()
	for i, c := range []struct{ in, out string }{{"60", ""}, {"70", ""}, {"110", "80"}} {
		r.Now = noon.Add(time.Duration(i) * time.Second)
		r.Message.Reset(r.Message.Topic, []byte(c.in), 0, false, r.Now)
		set.Observe(r.Message, r.State)
		if got := apply(set, r); string(got.Payload) != c.out {
			t.Errorf("after %s: %q (%v), want %q", c.in, got.Payload, got.Err, c.out)
		}
	}
}

func TestCompileReportsAllProblemsInPlace(t *testing.T) {
	_, err := evaluator.Compile(parse(t, hearts+`policies:
  a:
    data: [pulse]
    when: context.outdor > 1
    constraints:
      - round: {field: bpm, step: 0}
  b:
    data: [pulse]
    constraints:
      - pseudonymize: {topic: patient}
`), evaluator.Options{Sources: []string{"outdoor"}})
	if err == nil {
		t.Fatal("it compiles")
	}
	for _, want := range []string{
		`000000.yaml:7:11: unknown context source "outdor"; did you mean "outdoor"?`,
		"000000.yaml:9:29: ", "   9 |       - round: {field: bpm, step: 0}",
		"000000.yaml:13:24: none of this policy's entities has {patient} in its topics",
	} {
		if !strings.Contains(err.Error(), want) {
			t.Errorf("no %q in\n%v", want, err)
		}
	}
}

func TestPanicWithholdsAndRevealsNothing(t *testing.T) {
	broken := constraint.Kind{Name: "broken", New: func([]byte) (constraint.Func, error) {
		return func(m constraint.Message) ([]byte, error) { panic(string(m.Payload)) }, nil
	}}
	model := parse(t, hearts+`policies: {p: {data: [pulse], constraints: [{broken: {}}, {average: {window: 1m}}]}}`)
	set := compileWith(t, evaluator.Options{Constraints: []constraint.Kind{broken}}, model)
	r := request(set, "bob", read, "h/alice", "87")
	r.State = newState()
	set.Observe(r.Message, r.State)
	if got := apply(set, r); got.Verdict != evaluator.Denied || got.Payload != nil || strings.Contains(got.Err.Error(), "87") {
		t.Errorf("got %+v", got)
	}
}
