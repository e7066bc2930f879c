package ruleset_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

const (
	operators = `
entities:
  heart: {topics: ["h/{user}"], owner: "{user}", data: pulse}
  room:  {topics: ["r/{user}/{room}"], owner: "{user}"}
situations:
  night: {when: time.clock >= "23:00"}
policies:
  staff: {topics: "#", access: [read, write], when: 'requester.name in ["doc", "landlord", "study"]'}
tests:
  - {requester: doc, topic: h/alice, expect: {decision: granted}}
`
	alices = `
owner: alice
policies:
  friend: {data: pulse, when: requester.name == "friend"}
  stop:   {entities: heart, effect: deny, when: [requester.name == "landlord", not situation.night]}
  rough:  {entities: heart, priority: 5, when: requester.name == "study", constraints: {round: {step: 10}}}
`
	// Only compiling finds what becomes of {room}.
	carols = `
owner: carol
policies:
  hidden: {entities: room, priority: 1, when: requester.name == "study", constraints: {pseudonymize: {topic: room}}}
`
	bobs = "owner: bob\npolicies:\n  friend: {topics: '#', when: requester.name == \"friend\"}\n"
)

func files(texts ...string) (all []policy.File) {
	for i, text := range texts {
		all = append(all, policy.File{Path: fmt.Sprint(i, ".yaml"), Data: []byte(text)})
	}
	return all
}

func verdict(s *eval.Set, requester string, access policy.Access, topic string) eval.Verdict {
	return s.Decide(&eval.Request{
		Requester: s.Requester(eval.Client{Name: requester}), Message: &eval.Message{Topic: s.Topic(topic)},
		Access: access, Now: time.Now(),
	}).Verdict
}

func TestOwnersCannotHoldUpTheOperator(t *testing.T) {
	before, err := ruleset.Build(files(operators, alices, bobs, carols), eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	changed := files(strings.NewReplacer("night", "late", "{room}", "+").Replace(operators), alices, bobs, carols)
	if _, err := ruleset.Build(changed, eval.Options{}); err == nil {
		t.Error("check would not tell the operator")
	}
	for name, previous := range map[string]*ruleset.Rules{"reload": before, "start": nil} {
		rules, err := ruleset.Rebuild(previous, changed, eval.Options{})
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if s := rules.Suspended; len(s) != 2 || s[0].Owner != "alice" || s[1].Owner != "carol" ||
			!strings.Contains(s[0].Problems.Error(), `unknown situation "night"`) || len(rules.Files) != 4 {
			t.Errorf("%s: suspended are %v", name, s)
		}
		for _, c := range []struct {
			requester string
			access    policy.Access
			topic     string
			want      eval.Verdict
		}{
			{"alice", policy.Read, "h/alice", eval.Granted},
			{"doc", policy.Read, "h/alice", eval.Granted},
			{"friend", policy.Read, "h/alice", eval.Denied},
			{"landlord", policy.Read, "h/alice", eval.Denied},
			{"landlord", policy.Write, "h/alice", eval.Granted},
			{"study", policy.Read, "h/alice", eval.Denied}, // not the operator's exact value
			{"study", policy.Read, "r/carol/bath", eval.Denied},
			{"landlord", policy.Read, "h/bob", eval.Granted},
			{"friend", policy.Read, "h/bob", eval.Granted},
		} {
			if got := verdict(rules.Set, c.requester, c.access, c.topic); got != c.want {
				t.Errorf("%s: %v is %s", name, c, got)
			}
		}
		mended, err := ruleset.Rebuild(rules, before.Files, eval.Options{})
		if err != nil || len(mended.Suspended) > 0 || verdict(mended.Set, "friend", policy.Read, "h/alice") != eval.Granted {
			t.Errorf("%s: the files are not back in force: %v", name, err)
		}
	}
}

func TestOtherMistakesAreStillRefused(t *testing.T) {
	before, err := ruleset.Build(files(operators, alices), eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	renamed := strings.Replace(operators, "night", "late", 1)
	for want, c := range map[string]struct {
		previous *ruleset.Rules
		files    []policy.File
	}{
		`unknown situation "nihgt"`: {before, files(operators, strings.Replace(alices, "night", "nihgt", 1))},
		"priority from 0 to 1000":   {nil, files(operators, strings.Replace(alices, "priority: 5", "priority: 5000", 1))},
		`unknown entity "gone"`:     {before, files(renamed, alices, "policies: {p: {entities: gone}}")},
		"expected denied":           {before, files(strings.Replace(renamed, "granted", "denied", 1), alices)},
	} {
		_, err := ruleset.Rebuild(c.previous, c.files, eval.Options{})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), `situation "night"`) {
			t.Errorf("want only %s, got %v", want, err)
		}
	}
}

func TestASuspendedFilesDeniesKeepTheirPeriods(t *testing.T) {
	rules, err := ruleset.Rebuild(nil, []policy.File{
		{Path: "a", Data: []byte("entities: {door: {topics: door, owner: ann}}\npolicies: {all: {entities: door}}")},
		{Path: "b", Data: []byte("owner: ann\npolicies: {stop: {entities: gone, effect: deny, from: 2026-01-01, until: 2026-01-31}}")},
	}, eval.Options{Location: time.UTC})
	if err != nil || len(rules.Suspended) != 1 {
		t.Fatal(rules, err)
	}
	for month, want := range map[time.Month]eval.Verdict{time.January: eval.Denied, time.February: eval.Granted} {
		got := rules.Set.Decide(&eval.Request{
			Requester: rules.Set.Requester(eval.Client{Name: "bob"}), Message: &eval.Message{Topic: rules.Set.Topic("door")},
			Now: time.Date(2026, month, 15, 0, 0, 0, 0, time.UTC),
		})
		if got.Verdict != want {
			t.Errorf("in %s: %s", month, got.Verdict)
		}
	}
}

func TestPolicyTestsKnowHistoryAndAge(t *testing.T) {
	rules, err := ruleset.Build([]policy.File{{Path: "a", Data: []byte(`
entities: {door: {topics: door, owner: ann}}
policies: {past: {entities: door, access: history, lookback: 2h}, fresh: {entities: door, when: message.age < 60}}
tests:
  - {requester: bob, topic: door, access: history, age: 2h, expect: {decision: granted, policy: past}}
  - {requester: bob, topic: door, access: history, age: 121m, expect: {decision: denied}}
  - {requester: bob, topic: door, age: 59s, expect: {decision: granted, policy: fresh}}
  - {requester: bob, topic: door, age: 1m, expect: {decision: denied}}
`)}}, eval.Options{})
	if err != nil || len(rules.Tests) != 4 {
		t.Fatal(err)
	}
}
