package lint

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/policy"
)

const base = `
requesters:
  alice:
  bob: {attributes: {family_of: [alice, carol]}}
  doc: {attributes: {role: doctor, ward: 3}, purposes: [care]}
  study: {kind: application, purposes: [research/cardiology]}
entities:
  meter: {topics: "home/{user}/meter", owner: "{user}", data: power, attributes: {ward: 3}}
  tap: {topics: "home/{user}/tap", owner: "{user}", data: water}
  door: {topics: "home/{user}/door", owner: "{user}", data: presence}
`

const powerRevealsPresence = "\nderivations: {from: power, reveals: presence}"

func parse(t testing.TB, texts ...string) *policy.Model {
	t.Helper()
	var files []policy.File
	for i, text := range texts {
		files = append(files, policy.File{Path: fmt.Sprintf("%d.yaml", i), Data: []byte(text)})
	}
	m, err := policy.Parse(files...)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// policies names its arguments a, b, c and so on.
func policies(bodies ...string) string {
	text := "policies:"
	for i, body := range bodies {
		text += fmt.Sprintf("\n  %c: {%s}", 'a'+i, body)
	}
	return text
}

func TestWarnings(t *testing.T) {
	const doctor, family = `when: requester.role == "doctor"`, `when: entity.owner in requester.family_of`
	const hidden, byID = `"b" never decides: "a"`, `"a" grants by client id alone`
	const multi = "\nentities: {multi: {topics: 'home/{user}/multi', owner: '{user}', data: upkeep, fields: {air: co2, presence: occupancy}}}"
	const airRevealsPresence = "\nderivations: {from: air, reveals: presence}"
	const narrower = "\nentities: {vault: {topics: home/alice/meter, owner: alice, data: secret}}"
	for name, c := range map[string]struct{ file, want string }{
		"no policies": {"", ""},

		"hidden by an unconditional one": {policies("data: power", "data: power, "+doctor), hidden},
		"hidden by fewer terms":          {policies("data: power, "+doctor, "entities: meter, "+doctor+" and payload > 1"), hidden},
		"hidden by wider topics":         {policies(`topics: "home/#"`, "topics: home/+/meter"), hidden},
		"hidden by topics over entities": {policies(`topics: "home/#"`, "entities: tap"), hidden},
		"hidden by a wider purpose":      {policies("data: power, purposes: research", "data: power, purposes: research/cardiology"), hidden},
		"hidden by a later deny":         {policies("data: power", "data: power, effect: deny"), `"a" never decides: "b"`},
		"a deny below an open allow":     {policies("data: power, priority: 1", "data: power, effect: deny"), hidden},
		"a deny that catches unknown":    {policies("data: power, priority: 1, "+doctor, "data: power, effect: deny, "+doctor), ""},
		"the narrower first":             {policies("data: power, "+doctor, "data: power"), ""},
		"a higher priority":              {policies("data: power", "data: power, priority: 1, "+doctor), ""},
		"a system topic":                 {policies(`topics: "#"`, "data: stats") + "\nentities: {sys: {topics: $SYS/#, owner: null, data: stats}}", ""},
		"other access":                   {policies("data: power", "data: power, access: [read, write]"), ""},
		"more data":                      {policies("data: power", "data: [power, water]"), ""},
		"any purpose":                    {policies("data: power, purposes: care", "data: power"), ""},
		"the requester's topics only":    {policies(`topics: "home/{requester}/#"`, "topics: home/+/meter"), ""},

		"a period that ends first":  {policies("data: power, until: 2026-01-01", "data: power, until: 2026-02-01"), ""},
		"a period inside":           {policies("data: power, from: 2026-01-01", "data: power, from: 2026-02-01, until: 2026-03-01"), hidden},
		"a longer lookback":         {policies("data: power, access: history", "data: power, access: history, lookback: 7d"), ""},
		"history under a deny":      {policies("data: power, effect: deny", "data: power, access: history"), hidden},
		"one kind above its entity": {policies("data: upkeep", "entities: multi") + multi, ""},

		"requester attribute": {policies(`data: power, when: requester.rloe == "x"`), `no requester has the attribute "rloe", so it is always unknown; did you mean "role"?`},
		"entity attribute":    {policies(`data: power, when: entity.role == "x"`), `no entity has the attribute "role"`},
		"known attributes":    {policies(`data: power, when: entity.ward == requester.ward and requester.tls`), ""},

		"location alone":     {policies("data: power, constraints: {location: {meters: 9}}"), `"location" without "keep"`},
		"location with keep": {policies("data: power, constraints: [{location: {meters: 9}}, {keep: [lat, lon]}]"), ""},

		"unheld purpose":  {policies("data: power, purposes: caer"), `purpose "caer", which no requester holds; did you mean "care"?`},
		"sibling purpose": {policies("data: power, purposes: research/ads"), `which no requester holds`},
		"nested purposes": {policies("data: power, purposes: [research, care/acute]"), ""},

		"narrower entity":     {policies("data: power") + narrower, `entity "vault" takes topics away from "meter" (home/{user}/meter), so policy "a"`},
		"narrower and named":  {policies("data: power", "data: secret, effect: deny") + narrower, ""},
		"narrower, unshared":  {policies("data: water") + narrower, ""},
		"narrower, elsewhere": {policies("data: power, topics: home/bob/meter") + narrower, ""},

		"client id":             {policies(`data: power, when: requester.client_id == "tv"`), byID},
		"client id or a role":   {policies("data: power, " + doctor + ` or requester.client_id == "tv"`), byID},
		"client id, not a name": {policies(`data: power, when: requester.name != "eve" and requester.client_id == "tv"`), byID},
		"client id in topics":   {policies(`topics: "home/{client_id}/#"`), byID},
		"client id and a role":  {policies("data: power, " + doctor + ` and requester.client_id == "tv"`), ""},
		"client id in a deny":   {policies(`data: power, effect: deny, when: requester.client_id == "tv"`), ""},

		"derived": {policies("data: power, "+doctor) + powerRevealsPresence,
			`policy "a" lets doc read power, from which presence can be worked out, and doc may not read presence`},
		"derived by many":               {policies(`data: power, when: requester.kind == "user"`) + powerRevealsPresence, "lets alice, bob and doc read power"},
		"derived under context":         {policies("data: power, "+doctor+` and time.clock > "09:00"`) + powerRevealsPresence, "lets doc read"},
		"derived for a purpose":         {policies("data: power, purposes: research") + powerRevealsPresence, "lets study read"},
		"derived on one topic":          {policies("topics: home/carol/meter, "+doctor) + powerRevealsPresence, "lets doc read"},
		"derived by a pattern":          {policies(`data: power, when: requester.name matches "^d"`) + powerRevealsPresence, "lets doc read"},
		"derived but allowed":           {policies("data: [power, presence], "+family) + powerRevealsPresence, ""},
		"derived from one's own":        {policies(`data: power, topics: "home/{requester}/#"`) + powerRevealsPresence, ""},
		"derived from history":          {policies("data: power, access: history, "+doctor) + powerRevealsPresence, "lets doc read"},
		"derived once a deny ends":      {policies("data: power, "+doctor, "data: power, effect: deny, until: 2026-01-01") + powerRevealsPresence, "lets doc read"},
		"derived from a field":          {policies("data: air, "+doctor) + multi + airRevealsPresence, "lets doc read air"},
		"derived beside a denied field": {policies("entities: multi, "+doctor, "data: presence, effect: deny") + multi + airRevealsPresence, "lets doc read air"},
		"derived, with every field":     {policies("entities: multi, "+doctor) + multi + airRevealsPresence, ""},
		"derived from other fields":     {policies(`entities: multi, when: entity.data == "upkeep"`) + multi + airRevealsPresence, ""},
		"derived by text, not number":   {policies(`data: power, when: requester.flat == "7"`) + "\nrequesters: {eve: {attributes: {flat: '07'}}}" + powerRevealsPresence, ""},
		"derived from writing":          {policies("data: power, access: write") + powerRevealsPresence, ""},
		"derived by another ward":       {policies("data: power, when: requester.ward > entity.ward") + powerRevealsPresence, ""},
		"derived but denied":            {policies("data: power, "+doctor, "data: power, effect: deny, when: requester.ward == 3") + powerRevealsPresence, ""},
		"allowed, then denied": {policies("data: [power, presence], "+doctor, "data: presence, effect: deny") + powerRevealsPresence,
			"lets doc read"},
		"allowed for one owner only": {policies("data: power, "+family, `data: presence, when: entity.owner == "alice"`) + powerRevealsPresence,
			"lets bob read"},
		"a chain": {policies("data: [power, presence], "+doctor) + "\nderivations: [{from: routine, reveals: health}, {from: power, reveals: routine}]" +
			"\n---\npolicies: {z: {data: routine, " + doctor + "}}", "health can be worked out by way of routine, and doc may not read health"},
		"two sources":        {policies("data: [power, water], "+doctor) + "\nderivations: {from: [power, water], reveals: guests}", "worked out together with water"},
		"one of two sources": {policies("data: power, "+doctor, "data: water, "+family) + "\nderivations: {from: [power, water], reveals: guests}", ""},
	} {
		t.Run(name, func(t *testing.T) {
			got := Check(parse(t, base, c.file))
			if c.want == "" && len(got) == 0 {
				return
			}
			if c.want == "" || len(got) != 1 || !strings.Contains(got[0].Message, c.want) || !got[0].Warning || got[0].Source == "" {
				t.Errorf("want %q, got:\n%v", c.want, got)
			}
		})
	}
}

func TestInferencesAreAboutOneOwner(t *testing.T) {
	m := parse(t, base+powerRevealsPresence,
		"owner: alice\n"+policies(`data: power, when: requester.name == "doc"`),
		"owner: carol\n"+policies(`data: [power, presence], when: requester.name == "doc"`),
		"owner: dave\nderivations: {from: water, reveals: showers}\n"+policies(`data: water, when: requester.name == "bob"`))
	for owner, want := range map[string][]string{
		"alice": {"doc: alice's presence"},
		"carol": nil,
		"dave":  {"bob: dave's showers"},
		"":      {"bob: dave's showers", "doc: alice's presence"},
	} {
		var got []string
		for _, i := range Inferences(m, owner) {
			got = append(got, fmt.Sprintf("%s: %s's %s", i.Requester, i.Owner, i.Reveals))
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("owner %q: %s", owner, diff)
		}
	}
}

func TestAnOwnersKindOfDataBringsInNoPolicyOfTheOperator(t *testing.T) {
	const alice = "owner: alice\nentities: {plug: {topics: shed/plug, data: power}}\npolicies: {b: {entities: plug}}"
	operator := "entities: {shed: {topics: shed/#, owner: alice}, main: {topics: main, owner: bob, data: power}}\n" + policies("data: power, priority: 2000, effect: deny")
	if warnings := Check(parse(t, operator, alice)); len(warnings) > 0 {
		t.Error(warnings)
	}
}

func TestOneOwnersPolicyHidesNoOneElses(t *testing.T) {
	stop := policies("data: power, effect: deny, priority: 1000")
	if got := Check(parse(t, base+policies("data: power"), "owner: alice\n"+stop, "owner: bob\n"+stop)); len(got) > 0 {
		t.Error(got)
	}
}

// large has n requesters, entities and policies, each of which lets someone work something out.
func large(t testing.TB, n int) *policy.Model {
	var requesters, entities, rules strings.Builder
	for i := range n {
		fmt.Fprintf(&requesters, "  u%d: {attributes: {team: t%d}}\n", i, i)
		fmt.Fprintf(&entities, "  e%d: {topics: site/%d/+, owner: o%d, data: power}\n", i, i, i)
		fmt.Fprintf(&rules, "  p%d: {entities: e%d, when: 'requester.team == \"t%d\" and payload > 0'}\n", i, i, i)
	}
	return parse(t, "requesters:\n"+requesters.String()+"entities:\n"+entities.String()+"policies:\n"+rules.String()+powerRevealsPresence)
}

func TestWorkGrowsLinearly(t *testing.T) {
	const n = 1000
	a, found := newAnalysis(large(t, n), ""), 0
	if complete := a.run(func(Inference) { found++ }); !complete || found != n || a.steps > 20*n {
		t.Errorf("complete: %v, with %d inferences in %d steps", complete, found, a.steps)
	}
}

func TestTheSearchSaysWhenItGivesUp(t *testing.T) {
	a := newAnalysis(large(t, 10), "")
	a.steps = maxSteps
	if a.run(func(Inference) {}) {
		t.Error("it claims to be complete")
	}
}

func BenchmarkCheck(b *testing.B) {
	for _, n := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			m := large(b, n)
			for b.Loop() {
				if got := len(Check(m)); got != n {
					b.Fatalf("%d warnings", got)
				}
			}
		})
	}
}
