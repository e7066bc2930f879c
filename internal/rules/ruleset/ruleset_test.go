package ruleset_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

const home = `
requesters:
  doc: {attributes: {role: doctor}, purposes: [care]}
  bob: {attributes: {role: brother}}
entities:
  heart: {topics: ["h/{user}"], owner: "{user}", data: pulse}
  patch: {topics: ["c/{user}"], owner: "{user}", data: pulse, format: cbor}
  other: {topics: [other], owner: null}
situations:
  emergency: {when: 'sensor("h/{user}").bpm > 150', for: 10s}
policies:
  doctors: {data: pulse, priority: 9, when: requester.role == "doctor" and situation.emergency}
  nights:  {data: pulse, priority: 5, effect: deny, when: time.clock >= "23:00"}
  family:  {data: pulse, when: requester.role == "brother", constraints: [{round: {field: bpm, step: 10}}]}
`

func build(tests string, files ...policy.File) (*ruleset.Rules, error) {
	files = append(files, policy.File{Path: "home.yaml", Data: []byte(home)}, policy.File{Path: "tests.yaml", Data: []byte("tests:\n" + tests)})
	return ruleset.Build(files, eval.Options{Location: time.FixedZone("", -11*3600)})
}

const passing = `
  - {requester: doc, topic: h/alice, situations: {emergency: true}, expect: {decision: granted, policy: doctors}}
  - {requester: doc, topic: h/alice, sensors: {h/alice: {bpm: 160}}, expect: {decision: granted}}
  - {requester: doc, topic: h/alice, sensors: {h/bob: {bpm: 160}}, expect: {decision: denied}}
  - {requester: doc, topic: h/alice, purpose: sales, situations: {emergency: true}, expect: {decision: denied}}
  - {requester: bob, topic: h/alice, payload: {bpm: 87.5, a: [1, x]}, expect: {decision: constrained, payload: {a: [1.0, x], bpm: 90}}}
  - {requester: bob, topic: c/alice, payload: {bpm: 87.5, n: 1}, expect: {decision: constrained, payload: {n: 1, bpm: 90}}}
  - {requester: bob, topic: h/alice, payload: {rate: 87.5}, expect: {decision: denied, policy: family}}
  - {requester: bob, topic: h/alice, at: "2026-01-07T10:30:00Z", expect: {decision: denied, policy: nights}}
  - {requester: bob, topic: h/alice, access: write, expect: {decision: denied}}
  - {requester: null, topic: h/alice, expect: {decision: denied}}
`

func TestPassingTests(t *testing.T) {
	rules, err := build(passing)
	if err != nil {
		t.Fatal(err)
	}
	if len(rules.Tests) != 10 || !rules.Tests[0].Passed || rules.Tests[0].Line != 3 {
		t.Errorf("got %+v", rules.Tests)
	}
}

func TestOwnersFilesAreInForceButNotTested(t *testing.T) {
	stop := policy.File{Path: "alice.yaml", Data: []byte("owner: alice\npolicies: {stop: {data: pulse, effect: deny, priority: 1000}}")}
	rules, err := build(passing, stop)
	if err != nil {
		t.Fatal(err)
	}
	r := &eval.Request{Requester: rules.Set.Requester(eval.Client{Name: "bob"}), Message: &eval.Message{Topic: rules.Set.Topic("h/alice")}}
	if got := rules.Set.Decide(r).Policy.Name(); got != "stop" {
		t.Errorf("decided by %q", got)
	}
}

func TestFailuresSayWhy(t *testing.T) {
	for _, c := range []struct{ test, want string }{
		{
			`requester: doc, topic: h/alice, situations: {emergency: false}, expect: {decision: granted, policy: doctors}`,
			`expected granted by "doctors", got denied: no policy allows it; "doctors" does not hold, as situation.emergency is false`,
		},
		{
			`requester: doc, topic: h/alice, expect: {decision: granted, policy: doctors}`,
			`expected granted by "doctors", got denied: no policy allows it; "doctors" does not hold, as situation.emergency is unknown, as sensor("h/{user}").bpm > 150 is unknown (sensor("h/{user}").bpm has no reading)`,
		},
		{
			`requester: eve, topic: h/alice, expect: {decision: constrained, policy: family}`,
			`expected constrained by "family", got denied: no policy allows it; "family" does not hold, as requester.role == "brother" is unknown (requester.role is not set)`,
		},
		{
			`requester: bob, topic: h/alice, expect: {decision: denied}`,
			`expected denied, got constrained by "family": a policy allows it; "nights" does not hold, as time.clock >= "23:00" is false (time.clock is "12:00"); "family" decides, as requester.role == "brother" is true (requester.role is "brother")`,
		},
		{
			`requester: bob, topic: h/alice, payload: {bpm: 87}, expect: {decision: constrained, payload: {bpm: 80}}`,
			`expected the payload {"bpm":80}, got {"bpm":90}: `,
		},
		{
			`requester: bob, topic: h/alice, payload: {bpm: 87, a: 1}, expect: {decision: constrained, payload: {bpm: 90}}`,
			`expected the payload {"bpm":90}, got {"bpm":90,"a":1}: `,
		},
		{
			`requester: bob, topic: h/alice, payload: {bpm: 87}, expect: {decision: constrained, payload: {bpm: "90"}}`,
			`expected the payload {"bpm":"90"}, got {"bpm":90}: `,
		},
		{
			`requester: bob, topic: h/alice, payload: {rate: 87}, expect: {decision: constrained}`,
			`expected constrained, got denied by "family": a constraint withheld it (round: `,
		},
		{
			`requester: bob, topic: other, expect: {decision: constrained, policy: family}`,
			`expected constrained by "family", got denied: no policy allows it; "family" does not cover this topic`,
		},
		{
			`requester: bob, topic: nowhere, expect: {decision: granted}`,
			"expected granted, got denied: the topic belongs to no entity\n   2 | ",
		},
	} {
		rules, err := build("  - {name: t, " + c.test + "}")
		if err == nil || !strings.HasPrefix(err.Error(), "tests.yaml:2:") || !strings.Contains(err.Error(), `test "t" failed: `+c.want) {
			t.Errorf("got  %v\nwant %s", err, c.want)
			continue
		}
		if data, _ := json.Marshal(rules.Tests); !strings.Contains(string(data), `"name":"t","file":"tests.yaml","line":2,"column":5,"passed":false,"expected":`) {
			t.Errorf("as JSON: %s", data)
		}
	}
}

func TestRevisionFollowsContentAlone(t *testing.T) {
	load := func(text string) string {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "home.yaml"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		rules, err := ruleset.Load(dir, eval.Options{})
		if err != nil {
			t.Fatal(err)
		}
		return rules.Revision
	}
	if a, b, c := load(home), load(home), load(strings.Replace(home, "150", "140", 1)); a != b || a == c {
		t.Errorf("got %s, %s and, after a change, %s", a, b, c)
	}
}

// BenchmarkBuild measures the whole way from text to rules in force.
func BenchmarkBuild(b *testing.B) {
	for _, n := range []int{10_000, 100_000} {
		b.Run(fmt.Sprintf("%d entities and policies", n), func(b *testing.B) {
			entities, policies := []byte("entities:\n"), []byte("policies:\n")
			for i := range n {
				entities = fmt.Appendf(entities, "  e%d: {topics: [\"t/%[1]d/{user}\"], owner: \"{user}\", data: d}\n", i)
				policies = fmt.Appendf(policies, "  p%d: {data: d, when: requester.name == \"r%[1]d\" and payload.v > 0, constraints: [{keep: [v]}]}\n", i)
			}
			files := []policy.File{{Path: "large.yaml", Data: append(entities, policies...)}}
			b.ReportAllocs()
			for b.Loop() {
				if _, err := ruleset.Build(files, eval.Options{}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
