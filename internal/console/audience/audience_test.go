package audience

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
	"github.com/mqttguard/mqttguard/sensorstate"
)

const (
	heart = "health/alice/heart"
	base  = `
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}", things: ["{user}-watch"], data: heart_rate}
  home: {topics: ["home/{id}/#"], owner: "{id}ice"}
  cellar: {topics: ["cellar"], owner: bob}
situations:
  emergency: {when: 'sensor("health/{user}/heart").bpm > 150'}
requesters:
  doc: {attributes: {role: doctor}, purposes: [care, research]}
`
)

func newView(t testing.TB, policies string, readings map[string]string) *View {
	t.Helper()
	rules, err := ruleset.Build([]policy.File{{Path: "p.yaml", Data: []byte(base + policies)}}, eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	store, err := sensorstate.Open(nil, sensorstate.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	store.Use(rules.Set)
	for topic, payload := range readings {
		store.Update(&eval.Message{Topic: rules.Set.Topic(topic), Payload: []byte(payload), Time: time.Now()})
	}
	return &View{
		Directory: NewDirectory(rules), Owner: "alice", Now: time.Now(), Readings: store,
		State: constraint.NewState([]byte("secret")), Accounts: []string{"alice", "alice-watch", "bob", "eve"},
	}
}

func seen(v *View) (lines []string) {
	for _, s := range v.Sights(heart, policy.Read) {
		if s.Policy != nil {
			when := [...]string{"now", "perhaps", "at times"}[s.When]
			lines = append(lines, fmt.Sprintf("%s %s %s", strings.Replace(s.Requester, Anyone, "*", 1), when, v.Outcome(s).Payload))
		}
	}
	return lines
}

func TestSights(t *testing.T) {
	const exact, rough = `{"bpm":87.5}`, `{"bpm":90}`
	const round = "constraints: [round: {field: bpm, step: 10}]"
	for name, c := range map[string]struct {
		policies string
		want     []string
	}{
		"nothing is shared": {"", nil},
		"more in an emergency": {`
  a: {data: heart_rate, priority: 1, when: 'requester.role == "doctor" and situation.emergency'}
  b: {data: heart_rate, when: 'requester.name in ["doc", "by-certificate"]', ` + round + `}`,
			[]string{"by-certificate now " + rough, "doc now " + rough, "doc at times " + exact}},
		"a nested purpose":   {"a: {data: heart_rate, purposes: research/heart}", []string{"doc now " + exact}},
		"everyone, as one":   {"a: {data: heart_rate}", []string{"* now " + exact}},
		"a rule by name":     {`a: {data: heart_rate, when: 'requester.name startsWith "e"'}`, []string{"eve now " + exact, "*unseen perhaps " + exact}},
		"by the connection":  {`a: {data: heart_rate, when: 'requester.name == "bob" and not (not requester.tls)'}`, []string{"bob perhaps " + exact}},
		"by the client's id": {`a: {topics: "health/{client_id}/heart"}`, []string{"* perhaps " + exact}},
		"exact below a rounding that holds at times": {`
  a: {data: heart_rate, priority: 1, when: situation.emergency, ` + round + `}
  b: {data: heart_rate}`, []string{"* now " + exact, "* at times " + rough}},
		"exact when a rounding ends": {`
  a: {data: heart_rate, priority: 1, until: 2999-01-01, ` + round + `}
  b: {data: heart_rate}`, []string{"* now " + rough, "* at times " + exact}},
		"exact below a rounding for one network": {`
  a: {data: heart_rate, priority: 1, when: 'cidr(requester.ip, "10.0.0.0/8")', ` + round + `}
  b: {data: heart_rate}`, []string{"* perhaps " + rough, "* perhaps " + exact}},
		"ended, and yet to begin":  {"{a: {data: heart_rate, until: 2001-01-01}, b: {data: heart_rate, from: 2999-01-01, " + round + "}}", []string{"* at times " + rough}},
		"only the past":            {"a: {data: heart_rate, access: history}", []string{"* now " + exact}},
		"a purpose in a condition": {`a: {data: heart_rate, when: 'purpose == "care/night"'}`, []string{"doc now " + exact}},
		"a denial that passes":     {"{a: {data: heart_rate}, b: {data: heart_rate, effect: deny, when: not situation.emergency}}", []string{"* at times " + exact}},
		"a denial that stays":      {"{a: {data: heart_rate, purposes: care}, b: {data: heart_rate, effect: deny, when: 'requester.role == \"doctor\"'}}", nil},
	} {
		t.Run(name, func(t *testing.T) {
			v := newView(t, "policies:\n  "+c.policies, map[string]string{heart: exact})
			if diff := cmp.Diff(c.want, seen(v)); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestNothingDependsOnAnotherPersonsReading(t *testing.T) {
	for _, policies := range []string{
		`{a: {data: heart_rate, when: 'sensor("health/{requester}/heart").bpm > payload.bpm'}}`,
		`{a: {data: heart_rate, priority: 1, when: 'not (sensor("health/bob/heart").bpm > 100)'}, b: {data: heart_rate, constraints: [keep: [x]]}}`,
		`{a: {data: heart_rate, effect: deny, when: 'has(sensor("health/bob/heart").bpm) and situation.bob'}, b: {data: heart_rate}}`,
		`{a: {data: heart_rate, when: 'payload.bpm > 1000 or max(sensor("health/bob/heart").bpm, "1h") > 100'}}`,
	} {
		var answers []string
		for _, bobs := range []string{`{"bpm":55}`, `{"bpm":177}`, `{}`} {
			v := newView(t, "---\nsituations: {bob: {when: 'sensor(\"health/bob/heart\").bpm > 100'}}\npolicies: "+policies,
				map[string]string{heart: `{"bpm":87}`, "health/bob/heart": bobs})
			report, _ := v.Why(Request{Requester: "bob", Topic: heart, Payload: []byte(`{"bpm":100}`)})
			report.Time = time.Time{}
			encoded, _ := json.Marshal(report)
			if report.Decision != Hidden {
				t.Errorf("%s: the decision is %s", policies, report.Decision)
			}
			answers = append(answers, fmt.Sprint(seen(v), string(encoded)))
		}
		if answers[0] != answers[1] || answers[0] != answers[2] {
			t.Errorf("%s: alice's view changes with bob's reading:\n%s", policies, strings.Join(answers, "\n"))
		}
	}
}

func TestAnEndedStopUncoversNoOtherReading(t *testing.T) {
	v := newView(t, `policies: {a: {data: heart_rate, when: 'sensor("health/bob/heart").bpm > 100'}}`, map[string]string{heart: "1", "health/bob/heart": `{"bpm":177}`})
	files := slices.Concat(v.Files, []policy.File{{Path: "alice.yaml", Data: []byte("owner: alice\npolicies: {s: {effect: deny, priority: 1000, topics: '#', until: 2001-01-01}}")}})
	rules, err := ruleset.Build(files, eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	v.Directory = NewDirectory(rules)
	if report, _ := v.Why(Request{Requester: "bob", Topic: heart}); len(report.Policies) != 1 || report.Policies[0].Result != Hidden {
		t.Errorf("the report has %+v", report.Policies)
	}
}

func TestPreviewsShowNoRealPseudonymAndUseNoThrottle(t *testing.T) {
	v := newView(t, "policies: {a: {data: heart_rate, purposes: care, constraints: [pseudonymize: {field: id}, throttle: {every: 1h}]}}",
		map[string]string{heart: `{"id":"bob"}`})
	shown := seen(v)
	report, _ := v.Why(Request{Requester: "doc", Topic: heart, Purpose: "care"})

	request := &eval.Request{
		Requester: v.Set.Requester(eval.Client{Name: "doc"}), Message: v.message(heart), Purpose: "care", Now: v.Now, State: v.State,
	}
	delivered := v.Set.Apply(request, v.Set.Decide(request))
	if delivered.Verdict != eval.Constrained {
		t.Fatalf("after the previews, the delivery is %v: %v", delivered.Verdict, delivered.Err)
	}
	if pseudonym := string(delivered.Payload); strings.Contains(shown[0], pseudonym) || report.Delivered.Payload == pseudonym {
		t.Errorf("a preview shows %s", pseudonym)
	}
}

func TestHoldingsAreTheOwnersAlone(t *testing.T) {
	v := newView(t, "", map[string]string{"home/al/lamp": "1", "health/bob/heart": "1", "cellar": "1"})
	var got []string
	for _, h := range v.Holdings() {
		got = append(got, fmt.Sprint(h.Topic, " ", h.HasValue, " ", v.Patterns(h.Entity)))
	}
	if diff := cmp.Diff([]string{"home/al/lamp true [home/al/#]", heart + " false [" + heart + "]"}, got); diff != "" {
		t.Error(diff)
	}
	if _, ok := v.Why(Request{Topic: "cellar"}); ok || v.Sights("health/bob/heart", policy.Read) != nil {
		t.Error("alice can ask about bob's topics")
	}
}

func TestChanges(t *testing.T) {
	for _, c := range []struct{ before, after, want string }{
		{`{}`, `{a: {data: heart_rate, access: write, when: 'requester.name == "bob"'}}`, "bob write gains;"},
		{`{}`, `{a: {data: heart_rate}}`, "* read gains;"},
		{`{a: {data: heart_rate}}`, `{a: {data: heart_rate, when: 'requester.name != "eve"'}}`, "eve read loses;"},
		{`{a: {data: heart_rate, when: 'requester.name == "x"'}}`, `{}`, "x read loses;"},
		{`{a: {data: heart_rate, purposes: care}}`, `{a: {data: heart_rate, purposes: care, constraints: [keep: [a]]}}`, "doc read differs;"},
		{`{a: {data: heart_rate, when: 'requester.name == "bob"'}}`, `{b: {data: heart_rate, when: 'requester.name in ["bob", "eve"]'}}`, "eve read gains;"},
		{`{a: {data: heart_rate, when: payload > 1}}`, `{a: {data: heart_rate, when: payload > 2}}`, "* read differs;"},
	} {
		before, after := newView(t, "policies: "+c.before, nil), newView(t, "policies: "+c.after, nil)
		changes, err := Changes(t.Context(), before, after, [][]Holding{after.Holdings()})
		got := ""
		for _, change := range changes {
			got += fmt.Sprintf("%s %s %s;", strings.Replace(change.Requester, Anyone, "*", 1), change.Access, [...]string{"gains", "differs", "loses"}[change.Effect])
		}
		if err != nil || got != c.want {
			t.Errorf("from %s to %s: %q, %v; want %q", c.before, c.after, got, err, c.want)
		}
	}
}

func BenchmarkSightsAmong10000Requesters(b *testing.B) {
	var text strings.Builder
	for i := range 10000 {
		fmt.Fprintf(&text, "  u%d: {attributes: {ward: %d}}\n", i, i/10)
	}
	v := newView(b, text.String()+"policies: {a: {data: heart_rate, when: requester.ward == 3}}", map[string]string{heart: "1"})
	for b.Loop() {
		v.Sights(heart, policy.Read)
	}
}

func TestTopicsAreAlikeUnlessAConditionTellsThemApart(t *testing.T) {
	readings := map[string]string{"home/al/attic": "1", "home/al/bob": "1", "home/al/hall": "1", "home/al/shed": "1"}
	for when, want := range map[string]int{
		`requester.name == "bob"`:                                         1,
		`topic.id == "al" and requester.name == "bob"`:                    1,
		`message.topic endsWith "attic" or message.topic endsWith "shed"`: 3,
		`message.topic endsWith requester.name`:                           4,
		`message.topic == payload.where`:                                  4,
	} {
		v := newView(t, "policies: {p: {entities: home, when: '"+when+"'}}", readings)
		if classes, _ := Classes(v.Holdings()[:len(readings)], v); len(classes) != want {
			t.Errorf("%s: %d classes, want %d", when, len(classes), want)
		}
	}
}
