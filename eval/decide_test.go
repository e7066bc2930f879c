package eval_test

import (
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/eval"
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
		want   eval.Reason
	}{
		{"alice", read, "home/alice/lamp", eval.Owner},
		{"alice", write, "home/alice", eval.Owner},
		{"alice-hub", write, "home/alice/lamp", eval.Thing},
		{"gateway", read, "home/bob/lamp", eval.Thing},
		{"alice-hub", write, "home/bob/lamp", eval.NoPolicy},
		{"alice", read, "home/alice/door", eval.NoPolicy},
		{"porter", read, "home/alice/door", eval.Owner},
		{"porter", read, "home/hall/door", eval.NoPolicy},
		{"hall", read, "home/hall/a/b", eval.Owner},
		{"root", read, "home", eval.Owner},
		{"tenant-7", read, "flat/7/x", eval.Owner},

		{"", read, "home//lamp", eval.NoPolicy},
		{"", read, "home/hall/lamp", eval.NoPolicy},
		{"-hub", write, "home//lamp", eval.NoPolicy},
		{"tenant-", read, "flat//x", eval.NoPolicy},
		{"+", read, "home/alice/lamp", eval.NoPolicy},
		{"alice/lamp", read, "home/alice/lamp/x", eval.NoPolicy},

		{"root", read, "$other/x", eval.NoEntity},
		{"ops", read, "$SYS/uptime", eval.Owner},
		{"ops", write, "$SYS/uptime", eval.SystemTopic},
		{"ops", write, "$SYS", eval.SystemTopic},
		{"ops", write, "$SYS/broker/connection/state", eval.SystemTopic},
		{"ops", write, "$SYS/broker/connection/shed/state/x", eval.SystemTopic},
		{"ops", write, "$SYS/broker/connection/shed/state", eval.Owner},
	} {
		d := set.Decide(request(set, c.who, c.access, c.topic, ""))
		if granted := c.want == eval.Owner || c.want == eval.Thing; d.Reason != c.want || (d.Verdict == eval.Granted) != granted {
			t.Errorf("%q %ss %s: %s, as %s; want: %s", c.who, c.access, c.topic, d.Verdict, d.Reason, c.want)
		}
	}
}

func TestEmptySetSharesNothing(t *testing.T) {
	set := compile(t)
	if d := set.Decide(request(set, "alice", read, "a", "")); d.Verdict != eval.Denied || d.Reason != eval.NoEntity {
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
		reason eval.Reason
	}{
		{"bob", read, "constrained by first", eval.AllowPolicy},
		{"bob", write, "denied", eval.NoPolicy},
		{"eve", read, "denied by ban", eval.DenyPolicy},
		{"stranger", read, "denied by ban", eval.UnknownDeny},
		{"doc", read, "granted by doctors", eval.AllowPolicy},
		{"doc", write, "granted by doctors", eval.AllowPolicy},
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
		want            eval.Verdict
	}{
		{"bob", "", "inbox/bob/a/b", eval.Granted},
		{"bob", "", "inbox/bob", eval.Granted},
		{"bob", "", "bob/status", eval.Granted},
		{"bob", "", "bob/status/x", eval.Denied},
		{"bob", "", "inbox/eve/a", eval.Denied},
		{"+", "", "inbox/bob/a", eval.Denied},
		{"#", "", "inbox/bob/a", eval.Denied},
		{"bob/a", "", "inbox/bob/a/b", eval.Denied},
		{"", "", "inbox//a", eval.Denied},
		{"$SYS", "", "$SYS/status", eval.Denied},
		{"", "7", "dev-7/x", eval.Granted},
		{"", "7", "dev-77/x", eval.Denied},
		{"", "", "dev-/x", eval.Denied},
		{"", "+", "dev-7/x", eval.Denied},
	} {
		r := request(set, "", read, c.topic, "")
		r.Requester = set.Requester(eval.Client{Name: c.name, ClientID: c.id})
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
		if d.Reason == eval.PurposeRefused && d.Verdict == eval.Denied {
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
	if got := old.Decide(r).Verdict; got != eval.Granted {
		t.Fatalf("before: %s", got)
	}
	for _, text := range []string{entity + doctors, entity + doctor} {
		if got := compile(t, text).Decide(r).Verdict; got != eval.Denied {
			t.Errorf("%s under\n%s", got, text)
		}
	}
}
