package evaluator_test

import (
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

const read, write = policy.Read, policy.Write

func TestEntitiesAndOwners(t *testing.T) {
	set := compile(t, `
entities:
  rest:    {topics: ["#"], owner: root}
  home:    {topics: ["home/{user}/#"], owner: "{user}", things: ["{user}-hub", gateway]}
  door:    {topics: ["home/+/door"], owner: porter}
  hall:    {topics: ["home/hall/+"], owner: null}
  flat:    {topics: ["flat/{n}/#"], owner: "tenant-{n}"}
  system:  {topics: ["$SYS/#"], owner: ops}
`)
	for _, c := range []struct {
		who    string
		access policy.Access
		topic  string
		want   evaluator.Reason
	}{
		{"alice", read, "home/alice/lamp", evaluator.Owner},
		{"alice", write, "home/alice", evaluator.Owner},
		{"alice-hub", write, "home/alice/lamp", evaluator.Thing},
		{"gateway", read, "home/bob/lamp", evaluator.Thing},
		{"alice-hub", write, "home/bob/lamp", evaluator.NoPolicy},
		{"alice", read, "home/alice/door", evaluator.NoPolicy},
		{"porter", read, "home/alice/door", evaluator.Owner},
		{"porter", read, "home/hall/door", evaluator.NoPolicy},
		{"hall", read, "home/hall/a/b", evaluator.Owner},
		{"root", read, "home", evaluator.Owner},
		{"tenant-7", read, "flat/7/x", evaluator.Owner},

		{"", read, "home//lamp", evaluator.NoPolicy},
		{"", read, "home/hall/lamp", evaluator.NoPolicy},
		{"-hub", write, "home//lamp", evaluator.NoPolicy},
		{"tenant-", read, "flat//x", evaluator.NoPolicy},
		{"+", read, "home/alice/lamp", evaluator.NoPolicy},
		{"alice/lamp", read, "home/alice/lamp/x", evaluator.NoPolicy},

		{"root", read, "$other/x", evaluator.NoEntity},
		{"ops", read, "$SYS/uptime", evaluator.Owner},
		{"ops", write, "$SYS/uptime", evaluator.SystemTopic},
		{"ops", write, "$SYS", evaluator.SystemTopic},
		{"ops", write, "$SYS/broker/connection/state", evaluator.SystemTopic},
		{"ops", write, "$SYS/broker/connection/shed/state/x", evaluator.SystemTopic},
		{"ops", write, "$SYS/broker/connection/shed/state", evaluator.Owner},
	} {
		d := set.Decide(request(set, c.who, c.access, c.topic, ""))
		if granted := c.want == evaluator.Owner || c.want == evaluator.Thing; d.Reason != c.want || (d.Verdict == evaluator.Granted) != granted {
			t.Errorf("%q %ss %s: %s, as %s; want: %s", c.who, c.access, c.topic, d.Verdict, d.Reason, c.want)
		}
	}
}

func TestEmptySetSharesNothing(t *testing.T) {
	set := compile(t)
	if d := set.Decide(request(set, "alice", read, "a", "")); d.Verdict != evaluator.Denied || d.Reason != evaluator.NoEntity {
		t.Errorf("got %+v", d)
	}
}

func TestOrderOfPolicies(t *testing.T) {
	set := compile(t, `
requesters:
  bob: {attributes: {banned: false}}
  eve: {attributes: {banned: true}}
  doc: {attributes: {banned: true, role: doctor}}
entities:
  heart: {topics: ["h/{user}"], owner: "{user}", data: pulse}
policies:
  first:   {data: [pulse], constraints: [{round: {step: 10}}]}
  second:  {entities: [heart]}
  ban:     {topics: ["#"], effect: deny, when: requester.banned}
  doctors: {entities: [heart], priority: 1, access: [read, write], when: requester.role == "doctor"}
`)
	for _, c := range []struct {
		who    string
		access policy.Access
		want   string
		reason evaluator.Reason
	}{
		{"bob", read, "constrained by first", evaluator.AllowPolicy},
		{"bob", write, "denied", evaluator.NoPolicy},
		{"eve", read, "denied by ban", evaluator.DenyPolicy},
		{"stranger", read, "denied by ban", evaluator.UnknownDeny},
		{"doc", read, "granted by doctors", evaluator.AllowPolicy},
		{"doc", write, "granted by doctors", evaluator.AllowPolicy},
	} {
		if d := set.Decide(request(set, c.who, c.access, "h/alice", "")); brief(d) != c.want || d.Reason != c.reason {
			t.Errorf("%s %ss: %s, as %s; want %s, as %s", c.who, c.access, brief(d), d.Reason, c.want, c.reason)
		}
	}
}

func TestNamesInTopicsAreLiterals(t *testing.T) {
	set := compile(t, `
entities:
  all: {topics: ["#", "$SYS/#"], owner: null}
policies:
  inbox:  {topics: ["inbox/{requester}/#", "{requester}/status"]}
  device: {topics: ["dev-{client_id}/+"]}
`)
	for _, c := range []struct {
		name, id, topic string
		want            evaluator.Verdict
	}{
		{"bob", "", "inbox/bob/a/b", evaluator.Granted},
		{"bob", "", "inbox/bob", evaluator.Granted},
		{"bob", "", "bob/status", evaluator.Granted},
		{"bob", "", "bob/status/x", evaluator.Denied},
		{"bob", "", "inbox/eve/a", evaluator.Denied},
		{"+", "", "inbox/bob/a", evaluator.Denied},
		{"#", "", "inbox/bob/a", evaluator.Denied},
		{"bob/a", "", "inbox/bob/a/b", evaluator.Denied},
		{"", "", "inbox//a", evaluator.Denied},
		{"$SYS", "", "$SYS/status", evaluator.Denied},
		{"", "7", "dev-7/x", evaluator.Granted},
		{"", "7", "dev-77/x", evaluator.Denied},
		{"", "", "dev-/x", evaluator.Denied},
		{"", "+", "dev-7/x", evaluator.Denied},
	} {
		r := request(set, "", read, c.topic, "")
		r.Requester = set.Requester(evaluator.Client{Name: c.name, ClientID: c.id})
		if got := set.Decide(r).Verdict; got != c.want {
			t.Errorf("%q with id %q reads %s: %s, want %s", c.name, c.id, c.topic, got, c.want)
		}
	}
}

func TestPurposes(t *testing.T) {
	set := compile(t, `
requesters:
  study:  {purposes: [research]}
  cardio: {purposes: [research/cardiology]}
  doc:    {purposes: [care, research]}
entities:
  heart: {topics: [h], owner: alice}
policies:
  narrow: {entities: [heart], purposes: [research/cardiology]}
  broad:  {entities: [heart], purposes: [research]}
`)
	const refused = "refused"
	for _, c := range []struct{ who, stated, want string }{
		{"study", "", "granted by broad"},
		{"study", "research/cardiology", "granted by narrow"},
		{"study", "research.cardiology", "granted by narrow"},
		{"study", "research/sleep", "granted by broad"},
		{"study", "researcher", refused},
		{"study", "research/", refused},
		{"study", "research//x", refused},
		{"study", "research/" + strings.Repeat("x", 256), refused},
		{"study", "care", refused},
		{"cardio", "", "granted by narrow"},
		{"cardio", "research", refused},
		{"doc", "", "denied"},
		{"doc", "care", "denied"},
		{"doc", "research", "granted by broad"},
		{"stranger", "research", refused},
		{"", "research", refused},
	} {
		r := request(set, c.who, read, "h", "")
		r.Purpose = c.stated
		d := set.Decide(r)
		got := brief(d)
		if d.Reason == evaluator.PurposeRefused && d.Verdict == evaluator.Denied {
			got = refused
		}
		if _, ok := r.Requester.Purpose(c.stated); got != c.want || ok == (c.want == refused) {
			t.Errorf("%q states %q: %s (may state: %t), want %s", c.who, c.stated, got, ok, c.want)
		}
	}
}

func TestEarlierSetLeavesNothingBehind(t *testing.T) {
	const entity = "entities: {e: {topics: [t], owner: alice}}\n"
	const doctors = `policies: {p: {entities: [e], when: requester.role == "doctor"}}` + "\n"
	const doctor = "requesters: {bob: {attributes: {role: doctor}}}\n"
	old := compile(t, entity+doctors+doctor)
	r := request(old, "bob", read, "t", "")
	if got := old.Decide(r).Verdict; got != evaluator.Granted {
		t.Fatalf("before: %s", got)
	}
	for _, text := range []string{entity + doctors, entity + doctor} {
		if got := compile(t, text).Decide(r).Verdict; got != evaluator.Denied {
			t.Errorf("%s under\n%s", got, text)
		}
	}
}
