package explain_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
	"github.com/mqttguard/mqttguard/internal/rules/scenario"
	"github.com/mqttguard/mqttguard/policy"
)

const home = `requesters:
  bob: {attributes: {role: spy, family_of: [alice]}}
entities:
  heart: {topics: ["h/{user}"], owner: "{user}", data: pulse}
situations:
  racing:    {when: 'sensor("h/{user}").bpm > 150'}
  bobs_calm: {when: 'sensor("h/bob").bpm < 100'}
  cold:      {when: context.outdoor < 0}
policies:
  care:   {data: pulse, priority: 9, purposes: [care]}
  writer: {data: pulse, priority: 8, access: [write]}
  inbox:  {topics: ["h/{requester}"], priority: 7}
  ban:    {data: pulse, priority: 6, effect: deny, when: not requester.tls and payload.bpm > 200}
  doctor:
    data: pulse
    priority: 5
    when:
      - requester.role == "doctor" or requester.ward == 3
      - situation.racing and payload.bpm == "high"
  near:
    data: pulse
    priority: 4
    when: sensor("h/{requester}").bpm > sensor("h/{user}").bpm and situation.bobs_calm and context.outdoor > 0 and situation.cold
  family:
    data: pulse
    when: entity.owner in requester.family_of
    constraints:
      - round: {field: bpm, step: 10}
      - throttle: {every: 1h}
  late: {data: pulse, priority: -1, when: requester.tls}
`

func ask(t *testing.T, who, topic, body string) (*eval.Set, *eval.Request) {
	t.Helper()
	model, err := policy.Parse(policy.File{Path: "home.yaml", Data: []byte(home)})
	if err != nil {
		t.Fatal(err)
	}
	set, err := eval.Compile(model, eval.Options{Sources: []string{"outdoor"}})
	if err != nil {
		t.Fatal(err)
	}
	now := time.Date(2026, time.January, 7, 12, 0, 0, 0, time.UTC)
	facts := scenario.Facts{
		Sensors: map[string][]byte{"h/alice": []byte(`{"bpm":88}`), "h/bob": []byte(`{"bpm":63.25}`)},
		Sources: map[string][]byte{"outdoor": []byte("-4.75")},
	}
	return set, &eval.Request{
		Requester: set.Requester(eval.Client{Name: who}),
		Message:   &eval.Message{Topic: set.Topic(topic), Payload: []byte(body)},
		Now:       now,
		Context:   scenario.New(facts, set, now),
		State:     constraint.NewState([]byte(strings.Repeat("k", 32))),
	}
}

func TestText(t *testing.T) {
	const want = `constrained: a policy allows it (family)

requester  bob
access     read
topic      h/alice
time       Wed 2026-01-07T12:00:00Z
entity     heart
data       pulse
owner      alice

policies, in the order tried
  1. care (allow, priority 9, home.yaml:10:3) is for other purposes
  2. writer (allow, priority 8, home.yaml:11:3) is for another kind of access
  3. inbox (allow, priority 7, home.yaml:12:3) is for other topics
  4. ban (deny, priority 6, home.yaml:13:3) does not hold
     false   all of
       true    not
         false   requester.tls
       false   payload.bpm > 200
                 payload.bpm is 87.5
  5. doctor (allow, priority 5, home.yaml:14:3) does not hold
     false   all of
       unknown any of
         false   requester.role == "doctor"
                   requester.role is "spy"
         unknown requester.ward == 3
                   requester.ward is not set
       false   situation.racing
                 its condition at this moment:
                 false   sensor("h/{user}").bpm > 150
                           sensor("h/{user}").bpm is 88
       unknown payload.bpm == "high"
                 payload.bpm is 87.5
                 this operator cannot compare a number with text
  6. near (allow, priority 4, home.yaml:20:3) does not hold
     false   all of
       false   sensor("h/{requester}").bpm > sensor("h/{user}").bpm
                 sensor("h/{requester}").bpm is 63.25
                 sensor("h/{user}").bpm is 88
       true    situation.bobs_calm
                 its condition at this moment:
                 true    sensor("h/bob").bpm < 100
                           sensor("h/bob").bpm is 63.25
       false   context.outdoor > 0
                 context.outdoor is -4.75
       true    situation.cold
                 its condition at this moment:
                 true    context.outdoor < 0
                           context.outdoor is -4.75
  7. family (allow, priority 0, home.yaml:24:3) decides
     true    entity.owner in requester.family_of
               entity.owner is "alice"
               requester.family_of is ["alice"]
     then round: {"field":"bpm","step":10}
     then throttle: {"every":"1h"}
  8. late (allow, priority -1, home.yaml:30:3) is not reached

payload    {"bpm":87.5}
delivered  {"bpm":90}
`
	if diff := cmp.Diff(want, explain.New(ask(t, "bob", "h/alice", `{"bpm":87.5}`)).Text()); diff != "" {
		t.Error(diff)
	}
}

func TestSummary(t *testing.T) {
	for _, c := range []struct{ who, topic, body, want string }{
		{"alice", "h/alice", "", "granted: the requester is the owner"},
		{"alice", "elsewhere", "", "denied: the topic belongs to no entity"},
		{"", "h/alice", `{"bpm":1}`, "denied: no policy allows it"},
		{"bob", "h/alice", `{"bpm":`, "denied: a policy that denies cannot be ruled out (ban)"},
	} {
		if got := explain.New(ask(t, c.who, c.topic, c.body)).Summary(); got != c.want {
			t.Errorf("%q reads %s: %q, want %q", c.who, c.topic, got, c.want)
		}
	}
}

func TestExplainingUsesUpNoThrottle(t *testing.T) {
	set, r := ask(t, "bob", "h/alice", `{"bpm":87.5}`)
	explain.New(set, r)
	if got := set.Apply(r, set.Decide(r)); got.Verdict != eval.Constrained {
		t.Errorf("afterwards: %+v", got)
	}
}

func TestForOwnerHidesWhatIsNotHers(t *testing.T) {
	set, r := ask(t, "bob", "h/alice", `{"bpm":87.5}`)
	for _, other := range []string{"bob", ""} {
		if report, ok := explain.ForOwner(set, r, other); ok || report != nil {
			t.Errorf("%q gets a report on alice's topic", other)
		}
	}
	report, _ := explain.ForOwner(set, r, "alice")
	asJSON, err := json.Marshal(report)
	if err != nil {
		t.Fatal(err)
	}
	full := explain.New(set, r).Text()
	for _, secret := range []string{"63.25", "spy", "-4.75", "home.yaml", "requester.ward is not set"} {
		if !strings.Contains(full, secret) || strings.Contains(report.Text()+string(asJSON), secret) {
			t.Errorf("%q must be in the operator's report only", secret)
		}
	}
	values := map[string]string{}
	var collect func(explain.Condition)
	collect = func(c explain.Condition) {
		values[c.Text] = c.Value
		for _, term := range c.Terms {
			collect(term)
		}
	}
	doctor, near := report.Policies[4].When, report.Policies[5].When
	collect(*doctor)
	collect(*near)
	for text, want := range map[string]string{
		near.Text: "hidden", near.Terms[0].Text: "hidden", "situation.bobs_calm": "hidden", "context.outdoor > 0": "hidden",
		"situation.racing": "false", "situation.cold": "true", `requester.role == "doctor"`: "false",
	} {
		if values[text] != want {
			t.Errorf("%s is shown as %q, want %s", text, values[text], want)
		}
	}
}

func TestTextCannotSteerTheTerminal(t *testing.T) {
	text := explain.New(ask(t, "eve\x1b[2J\ngranted", "h/\x1b[31m\u009b", "a\nforged")).Text()
	if strings.ContainsAny(text, "\x1b\u009b") || strings.Contains(text, "\ngranted") || strings.Contains(text, "\nforged") {
		t.Errorf("got %q", text)
	}
}

func TestShow(t *testing.T) {
	for raw, want := range map[string]string{
		"":                 "",
		"21.4":             "21.4",
		`{"cut`:            `{"cut`,
		"\xa1\x61a\x01":    `{"a": 1}`,
		"\xff\xd8\xff\xe0": "(4 bytes that are not text)",
		"a\x1b":            "(2 bytes that are not text)",
	} {
		if got := explain.Show([]byte(raw), payload.Auto); got != want {
			t.Errorf("%q: got %q, want %q", raw, got, want)
		}
	}
	if got := explain.Show([]byte(strings.Repeat("é", 1<<20)), payload.Auto); len(got) > 65<<10 || !strings.HasSuffix(got, "é… (2097152 bytes in all)") {
		t.Errorf("a large payload takes %d bytes", len(got))
	}
}
