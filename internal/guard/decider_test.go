package guard_test

import (
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

func reads(constraints string) string {
	if constraints == "" {
		return "r: {entities: [flat]}"
	}
	return "r: {entities: [flat], constraints: [" + constraints + "]}"
}

func reader(name, purpose string) guard.Request {
	return guard.Request{Client: guardtest.Client(name), Purpose: purpose, Filter: "flat/+"}
}

func TestAQueuedMessagePassesBothDecisions(t *testing.T) {
	const whole, round, keep = `{"v":87.5,"w":1}`, "round: {field: v, step: 10}", "keep: [v]"
	for name, c := range map[string]struct{ first, second, want string }{
		"unchanged":               {reads(""), reads(""), whole},
		"revoked":                 {reads(""), writes(""), ""},
		"narrowed":                {reads(""), reads(round), `{"v":90,"w":1}`},
		"never widened":           {reads(round), reads(""), `{"v":90,"w":1}`},
		"both":                    {reads(round), reads(keep), `{"v":90}`},
		"filtered as published":   {reads(round), reads("range: {field: v, min: 89}"), ""},
		"removed as published":    {reads(round), reads(`range: {field: "*", min: 89}`), ""},
		"elements may have moved": {reads(round), reads("drop: [0]"), ""},
		"hidden as published":     {reads(round), reads("zone: {fields: [v, w], lat: 87.5, lon: 1, meters: 100}"), ""},
		"throttled once":          {reads("throttle: {every: 1h}"), reads("throttle: {every: 1h}"), whole},
		"a late pseudonym":        {reads(""), reads("pseudonymize: {topic: room}"), ""},
		"too old by now":          {reads(""), "r: {entities: [flat], when: message.age < 30}", ""},
	} {
		t.Run(name, func(t *testing.T) {
			g, owner, bob := guardtest.New(t, flat("alice", c.first)), reader("alice", ""), reader("bob", "")
			d := write(t, g, &owner, whole)
			queued := d.Queue(&bob, d.Constrain(&bob, d.Decide(&bob)))
			g.UsePolicies(guardtest.Set(t, flat("alice", c.second)))
			got := ""
			if g.Review(new(guard.Review), bob.Client, &queued, time.Now().Add(time.Minute)) {
				got = string(queued.Allowed.Payload)
			}
			if got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

const twoPurposes = `care: {entities: [flat], purposes: [care], priority: 1, constraints: [throttle: {every: 1d}]}
  research: {entities: [flat], purposes: [research], constraints: [round: {step: 10}]}`

func TestTheNextGrantIsTried(t *testing.T) {
	g, owner := guardtest.New(t, flat("alice", twoPurposes)), reader("alice", "")
	var candidates []guard.Candidate[string]
	for _, purpose := range []string{"", "research", "care"} {
		candidates = append(candidates, guard.Candidate[string]{Subscription: purpose, Request: reader("bob", purpose)})
	}
	for _, want := range []string{"42 research care", "40 research", "40 research"} {
		_, grant := guard.Choose(write(t, g, &owner, "42"), candidates)
		got := string(grant.Message.Payload)
		for i := range candidates {
			if candidates[i].Covers(grant) {
				got += " " + candidates[i].Subscription
			}
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestMembersTakeTurnsWithThoseWhoGetTheSame(t *testing.T) {
	g, owner := guardtest.New(t, flat("alice", twoPurposes, `full: {entities: [flat], when: requester.name == "doc"}`)), reader("alice", "")
	var members []guard.Member[string]
	for _, m := range [][3]string{{"A", "alice"}, {"r", "bob", "research"}, {"-", "eve"}, {"D", "doc"}, {"s", "bob", "research"}, {"Z", "alice"}} {
		candidate := guard.Candidate[string]{Subscription: m[0], Request: reader(m[1], m[2])}
		members = append(members, guard.Member[string]{Candidate: candidate, Turn: new(guard.Turn), Away: m[0] == "Z"})
	}
	for i, want := range []string{"Ar", "Ds", "Ar", "Ds", "rZ"} {
		got := ""
		guard.Share(write(t, g, &owner, "42"), members, func(c *guard.Candidate[string], _ *guard.Grant) bool {
			if full := i == 4 && (c.Subscription == "A" || c.Subscription == "D"); full {
				return false
			}
			got += c.Subscription
			return true
		})
		if got != want {
			t.Errorf("message %d went to %q, want %q", i, got, want)
		}
	}
}

func TestPeekingUsesUpNoThrottle(t *testing.T) {
	g, owner, bob := guardtest.New(t, flat("alice", twoPurposes)), reader("alice", ""), reader("bob", "care")
	m := write(t, g, &owner, "42").Store()
	got := [...]eval.Verdict{g.Peek(&bob, m).Verdict, g.Fetch(&bob, m).Verdict, g.Peek(&bob, m).Verdict}
	later := write(t, g, &owner, "43").Store()
	if got != [...]eval.Verdict{eval.Constrained, eval.Constrained, eval.Constrained} || g.Fetch(&bob, later).Verdict != eval.Denied {
		t.Errorf("got %v, and then the throttle must hold", got)
	}
}

func TestDecidingAllocatesNothing(t *testing.T) {
	g := guardtest.New(t, flat("alice", `r: {entities: [flat], access: [read, write], when: [requester.name == "bob", payload.v > 1]}`))
	writer, where := reader("bob", ""), guard.Topic{Name: "flat/door"}
	candidates := []guard.Candidate[int]{{Request: reader("bob", "care")}, {Request: reader("bob", "research")}}
	members := []guard.Member[int]{{Candidate: candidates[0], Turn: new(guard.Turn)}, {Candidate: candidates[1], Turn: new(guard.Turn)}}
	m := &mqtt.Message{Topic: where.Name, Payload: []byte(`{"v":2}`), Time: time.Now()}
	var d guard.Decider
	granted := 0
	allocations := testing.AllocsPerRun(99, func() {
		d.Open(g, &where, m, m.Time)
		d.Write(&writer)
		d.UpdateContext()
		if chosen, grant := guard.Choose(&d, candidates); grant != nil {
			d.Record(&chosen.Request, grant)
			granted++
		}
		guard.Share(&d, members, func(*guard.Candidate[int], *guard.Grant) bool { granted++; return true })
	})
	if allocations != 0 || granted != 200 {
		t.Errorf("%v allocations for each message, and %d grants", allocations, granted)
	}
}
