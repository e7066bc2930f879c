package evaluator_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

const doors = "entities: {door: {topics: 'h/{user}/door', owner: '{user}', data: presence}}\n"

func instant(t *testing.T, text string) time.Time {
	t.Helper()
	at, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		t.Fatal(err)
	}
	return at
}

func TestAPolicyCountsOnlyInItsPeriod(t *testing.T) {
	for _, c := range []struct{ zone, period, first, end string }{
		{"Europe/Berlin", "from: 2026-03-28, until: 2026-03-29", "2026-03-28T00:00:00+01:00", "2026-03-30T00:00:00+02:00"},
		{"America/Santiago", "from: 2026-09-06, until: 2026-09-06", "2026-09-06T01:00:00-03:00", "2026-09-07T00:00:00-03:00"}, // a day without a midnight
		{"UTC", "from: 2026-01-07T10:00:00+01:00, until: 2026-01-07 12:00:00.5Z", "2026-01-07T09:00:00Z", "2026-01-07T12:00:00.5Z"},
	} {
		zone, err := time.LoadLocation(c.zone)
		if err != nil {
			t.Fatal(err)
		}
		set := compileWith(t, evaluator.Options{Location: zone}, parse(t, doors+"policies: {p: {entities: door, "+c.period+"}}"))
		first, end := instant(t, c.first), instant(t, c.end)
		for now, want := range map[time.Time]string{first.Add(-1): "denied", first: "granted by p", end.Add(-1): "granted by p", end: "denied", {}: "denied"} {
			r := request(set, "bob", read, "h/ann/door", "")
			r.Now = now
			if got := brief(set.Decide(r)); got != want {
				t.Errorf("%s at %s: %s, want %s", c.period, now, got, want)
			}
		}
	}
}

func TestThePastIsJudgedAsItWasToo(t *testing.T) {
	stops := "owner: ann\npolicies:\n"
	for i := range 6 { // enough for the list to be split
		stops += fmt.Sprintf("  stop%d: {entities: door, effect: deny, priority: 1000, from: 2026-01-07T0%[1]d:00:00Z, until: 2026-01-07T0%[1]d:30:00Z}\n", i)
	}
	set := compile(t, doors+`
policies:
  live:     {entities: door, when: 'requester.name != "archive"'}
  day:      {entities: door, access: history, when: 'requester.name in ["bob", "eve", "late"]'}
  week:     {entities: door, access: history, lookback: 7d, from: 2026-01-03, when: requester.name == "archive"}
  required: {entities: door, access: [read, history], priority: 2000, when: requester.name == "warden"}
  nights:   {entities: door, effect: deny, when: requester.name == "bob" and time.clock >= "22:00"}
  visits:   {entities: door, effect: deny, when: requester.name == "eve" and sensor("h/ann/door").visitor}
  delayed:  {entities: door, effect: deny, when: requester.name == "late" and message.age < 3600}
`, stops)
	for _, c := range []struct{ who, published, latest, history string }{
		{"dan", "07T11:00", "granted by live", "denied"},
		{"bob", "07T11:00", "granted by live", "granted by day"},
		{"bob", "07T02:00", "denied by stop2", "denied by stop2"},
		{"bob", "07T02:30", "granted by live", "granted by day"},
		{"warden", "07T02:00", "granted by required", "granted by required"},
		{"ann", "01T02:00", "granted", "granted"},
		{"bob", "06T23:00", "denied by nights", "denied by nights"},
		{"bob", "06T12:00", "granted by live", "granted by day"},
		{"bob", "06T11:59", "granted by live", "denied"},
		{"archive", "03T00:00", "denied", "granted by week"},
		{"archive", "02T23:59", "denied", "denied"},
		{"eve", "07T11:00", "granted by live", "denied by visits"},
		{"late", "07T11:30", "denied by delayed", "denied by delayed"},
		{"late", "07T11:00", "granted by live", "granted by day"},
	} {
		r := request(set, c.who, read, "h/ann/door", "")
		r.Message.Time, r.Context = instant(t, "2026-01-"+c.published+":00Z"), newWorld().set("h/ann/door", `{"visitor":false}`, noon)
		latest := brief(evaluator.DecideLatest(set, r))
		r.Access = policy.History
		if history := brief(set.Decide(r)); latest != c.latest || history != c.history {
			t.Errorf("%s, published %s: %s and %s, want %s and %s", c.who, c.published, latest, history, c.latest, c.history)
		}
	}
}

func TestAnOwnerWinsATieWhateverTheFilesAreCalled(t *testing.T) {
	operators := doors + "policies: {all: {entities: door}}"
	owners := "owner: ann\npolicies: {less: {entities: door, constraints: {keep: open}}}"
	for _, set := range []*evaluator.Set{compile(t, operators, owners), compile(t, owners, operators)} {
		if got := brief(set.Decide(request(set, "bob", read, "h/ann/door", ""))); got != "constrained by less" {
			t.Error(got)
		}
	}
}

func TestCouldTheWriterStillWrite(t *testing.T) {
	const who = "requesters: {bob: {attributes: {flat: '07'}, purposes: [care, study]}}\n"
	const allow, deny = "a: {entities: door, access: write", "}, d: {effect: deny, access: write, "
	for policies, want := range map[string]bool{
		allow + `, when: 'time.clock < "06:00" and payload.on and sensor("h/ann/door").open'`: true,
		allow + `, when: 'requester.tls and cidr(requester.ip, "10.0.0.0/8")'`:                true,
		allow + `, topics: 'h/{client_id}/#'`:                                                 true,
		allow + `, purposes: study/heart`:                                                     true,
		allow + `, purposes: billing`:                                                         false,
		allow + `, until: 2026-01-06`:                                                         false,
		allow + `, from: 2026-01-08`:                                                          false,
		allow + `, when: 'requester.name == "eve" and payload.on'`:                            false,
		allow + `, when: requester.role == payload.role`:                                      false,
		allow + `, when: requester.flat == "7"`:                                               false,
		allow + `, when: requester.flat == 7`:                                                 true,
		allow + deny + `entities: door, when: not payload.on`:                                 true,
		allow + deny + `entities: door, purposes: care`:                                       true,
		allow + deny + `topics: 'h/{client_id}/#'`:                                            true,
		allow + deny + `entities: door, when: 'requester.role == "guest" or payload.on'`:      false,
	} {
		set := compile(t, who+doors+"policies: {"+policies+"}}")
		r := request(set, "bob", write, "h/ann/door", "")
		var got evaluator.Decision
		allocations := testing.AllocsPerRun(2, func() { got = evaluator.Could(set, r, evaluator.Changing) })
		if (got.Verdict != evaluator.Denied) != want || allocations > 0 {
			t.Errorf("%s: %s, with %v allocations", policies, brief(got), allocations)
		}
	}
}
