package evaluator_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

const multiSensors = `
entities:
  sensor:
    topics: "z/{user}/{device}"
    owner: "{user}"
    data: upkeep
    fields: {presence: [occupancy, state.motion], climate: [t, rh]}
`

const reading = `{"t":21.4,"occupancy":true,"battery":90,"state":{"motion":1,"link":7},"rh":55}`

// delivered returns what a request comes to, as "topic payload" if the topic changes.
func delivered(set *evaluator.Set, r *evaluator.Request) string {
	switch got := apply(set, r); {
	case got.Verdict == evaluator.Denied:
		return "denied"
	case got.Topic != r.Message.Topic.Name():
		return "pseudonym " + string(got.Payload)
	default:
		return string(got.Payload)
	}
}

func TestEachKindInAMessageIsDecidedByItself(t *testing.T) {
	const (
		all        = "all: {entities: sensor, access: [read, write]}"
		climate    = "climate: {data: climate, access: [read, write]}"
		noPresence = "no: {data: presence, effect: deny, access: [read, write]}"
		rounded    = "rounded: {data: climate, priority: 1, access: [read, write], constraints: {round: {field: t, step: 1}}}"
		renamed    = "{data: presence, access: [read, write], constraints: {pseudonymize: {topic: user}}, priority: "
	)
	for _, c := range []struct {
		policies          []string
		body, read, write string
	}{
		{[]string{all}, reading + " ", reading + " ", reading + " "},
		{[]string{climate}, reading, `{"t":21.4,"rh":55}`, "denied"},
		{[]string{climate}, `{ "t": 1 }`, `{ "t": 1 }`, `{ "t": 1 }`},
		{[]string{climate}, `{"occupancy":true}`, "denied", "denied"},
		{[]string{all, noPresence}, reading, `{"t":21.4,"battery":90,"state":{"link":7},"rh":55}`, "denied"},
		{[]string{"rest: {data: upkeep}"}, reading, `{"battery":90,"state":{"link":7}}`, "denied"},
		{[]string{all, rounded}, reading, strings.Replace(reading, "21.4", "21", 1), strings.Replace(reading, "21.4", "21", 1)},
		{[]string{all, rounded}, `{"rh":55,"battery":90}`, `{"battery":90}`, "denied"},
		{[]string{"p: {data: climate, when: payload.occupancy}"}, reading, `{"t":21.4,"rh":55}`, "denied"},
		{[]string{`p: {topics: "#", when: entity.data == "presence"}`}, reading, `{"occupancy":true,"state":{"motion":1}}`, "denied"},

		// What cannot be divided needs every kind in full.
		{[]string{all}, `{"t":`, `{"t":`, `{"t":`},
		{[]string{all, noPresence}, `{"t":1,"occupancy":true`, "denied", "denied"},
		{[]string{all, noPresence}, `[{"occupancy":true}]`, "denied", "denied"},
		{[]string{all, noPresence}, `{"state":[{"motion":1}]}`, "denied", "denied"},
		{[]string{all, noPresence}, `occupancy=true`, "denied", "denied"},
		{[]string{all, noPresence}, ``, "denied", "denied"},
		{[]string{"p: {entities: sensor, constraints: {throttle: {every: 1s}}}"}, `{"t":`, "denied", "denied"},

		// Parts under different topics are never joined.
		{[]string{climate, "p: " + renamed + "1}"}, `{"t":1,"occupancy":true}`, `pseudonym {"occupancy":true}`, "denied"},
		{[]string{climate, "p: " + renamed + "-1}"}, `{"t":1,"occupancy":true}`, `{"t":1}`, "denied"},
	} {
		set := compile(t, multiSensors+"policies: {"+strings.Join(c.policies, ", ")+"}")
		r, w := request(set, "bob", read, "z/ann/hall", c.body), request(set, "bob", write, "z/ann/hall", c.body)
		r.State, w.State = newState(), newState()
		if gotRead, gotWrite := delivered(set, r), delivered(set, w); gotRead != c.read || gotWrite != c.write {
			t.Errorf("%s on %s\nreads %s, want %s\nwrites %s, want %s", c.policies, c.body, gotRead, c.read, gotWrite, c.write)
		}
	}
}

func TestKindsKeepTheirOwnRatesAndAverages(t *testing.T) {
	set := compile(t, multiSensors+`
policies:
  slow: {data: presence, constraints: {throttle: {every: 1h}}}
  mean: {data: climate, constraints: [round: {field: "*", step: 1}, average: {field: t, window: 1h, min_samples: 1}]}`)
	r := request(set, "bob", read, "z/ann/hall", "")
	r.State = newState()
	for _, c := range [][2]string{
		{`{"t":20,"occupancy":true}`, `{"t":20,"occupancy":true}`},
		{`{"t":22,"occupancy":false}`, `{"t":21}`},
		{`{"occupancy":true}`, "denied"},
	} {
		r.Now = r.Now.Add(time.Second)
		r.Message.Reset(r.Message.Topic, []byte(c[0]), 0, false, r.Now)
		set.Observe(r.Message, r.State)
		if got := delivered(set, r); got != c[1] {
			t.Errorf("%s becomes %s, want %s", c[0], got, c[1])
		}
	}
}

func TestEqualGrantsOfKindsAreEqualDecisions(t *testing.T) {
	const policies = "policies: {climate: {data: climate}, upkeep: {data: upkeep, when: 'requester.name == \"cy\"'}}"
	decide := func(set *evaluator.Set, who string) evaluator.Decision {
		return set.Decide(request(set, who, read, "z/ann/hall", reading))
	}
	set, moved := compile(t, multiSensors+policies), compile(t, strings.Replace(multiSensors, "[t, rh]", "[t]", 1)+policies)
	bob := decide(set, "bob")
	if bob != decide(set, "dan") || bob == decide(set, "cy") || evaluator.Describe(bob) != "gets climate (climate); not presence, upkeep" {
		t.Errorf("bob %s", evaluator.Describe(bob))
	}
	if id := bob.Policy.ConstraintsID(); id != decide(compile(t, multiSensors+policies), "bob").Policy.ConstraintsID() || id == decide(moved, "bob").Policy.ConstraintsID() {
		t.Error("a queued message would not notice that a field has changed its kind, or would after every reload")
	}
}

func TestOneKindAlone(t *testing.T) {
	set := compile(t, multiSensors+"policies: {all: {entities: sensor}}", "owner: ann\npolicies: {stop: {data: presence, effect: deny, priority: 1000}}")
	want := map[string]string{"climate": `{"t":21.4,"rh":55}`, "presence": "denied", "upkeep": `{"battery":90,"state":{"link":7}}`}
	r := request(set, "bob", read, "z/ann/hall", reading)
	views := evaluator.Kinds(r.Message.Topic)
	for _, view := range views {
		r.Message.Reset(view, []byte(reading), 0, false, noon)
		kind, ways := evaluator.KindOf(view), evaluator.Possible(set, r, evaluator.Changing)
		if got := delivered(set, r); got != want[kind] || len(ways) != 1 || (ways[0].Verdict == evaluator.Denied) != (got == "denied") {
			t.Errorf("%s: %s, by %v", kind, got, ways)
		}
	}
	if len(views) != len(want) {
		t.Errorf("%d kinds", len(views))
	}
}

func TestAWriterAndAClearingGoByTheKindsOfThePayload(t *testing.T) {
	set := compile(t, multiSensors+"policies: {climate: {data: climate, access: [read, write]}}")
	for body, want := range map[string][2]bool{`{"t":1}`: {true, true}, reading: {false, true}, `{"occupancy":true}`: {false, false}} {
		couldWrite := evaluator.Could(set, request(set, "bob", write, "z/ann/hall", body), evaluator.Changing).Verdict != evaluator.Denied
		r := request(set, "bob", read, "z/ann/hall", "")
		evaluator.SetCleared(r.Message, []byte(body))
		if got := [2]bool{couldWrite, delivered(set, r) == ""}; got != want {
			t.Errorf("%s: could write, and learns of its clearing: %v", body, got)
		}
	}
}

func TestAnOwnersFieldsAreForHerOwnPolicies(t *testing.T) {
	set := compile(t, `
entities:
  home:  {topics: "h/{user}/#", owner: "{user}", data: household}
  other: {topics: other, owner: null, data: presence}
policies:
  presence: {data: presence, when: requester.name == "guard"}
  family:   {data: household, when: requester.name == "bob"}
  required: {data: household, priority: 2000, when: requester.name == "utility", constraints: {round: {step: 1}}}
`, `
owner: ann
entities: {hall: {topics: h/ann/hall, fields: {presence: occupancy}}}
policies: {stop: {data: presence, effect: deny, priority: 1000, when: requester.name != "guard"}}
`)
	for _, c := range [][3]string{{"bob", `{"t":1,"occupancy":true}`, `{"t":1}`}, {"guard", `{"occupancy":true}`, "denied"}, {"utility", "1.2", "1"}} {
		if got := delivered(set, request(set, c[0], read, "h/ann/hall", c[1])); got != c[2] {
			t.Errorf("%s gets %s, want %s", c[0], got, c[2])
		}
	}
}
