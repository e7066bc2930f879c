package evaluator_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

const homes = `
entities:
  home:
    topics: ["home/{user}/#"]
    owner: "{user}"
    things: ["{user}-hub"]
    data: household
    attributes: {secret: true}
    max_age: 10m
    format: json
situations:
  away: {when: 'sensor("home/{user}/presence").away'}
policies:
  audit:    {data: [household], when: requester.name == "auditor" and topic.user == "alice"}
  lockdown: {data: [household], effect: deny, priority: 1000, access: [read, write], when: entity.secret and requester.name == "eve"}
`

func TestOwnersFiles(t *testing.T) {
	set := compile(t, homes, `
owner: alice
entities:
  lamp:
    topics: ["home/alice/lamp/{room}"]
    things: [bulb, eve]
    data: light
    attributes: {secret: false}
policies:
  friends: {topics: ["#"], when: requester.name == "carol"}
  kitchen: {data: [light], priority: 1000, when: topic.room == "kitchen" and topic.user == "alice" and not entity.secret}
  stop:    {entities: [home], effect: deny, priority: 1000, access: [write]}
`)
	for _, c := range []struct {
		who    string
		access policy.Access
		topic  string
		want   string
	}{
		{"carol", read, "home/alice/door", "granted by friends"},
		{"carol", read, "home/bob/door", "denied"},
		{"dave", read, "home/alice/lamp/kitchen", "granted by kitchen"},
		{"dave", read, "home/alice/lamp/hall", "denied"},
		{"dave", write, "home/alice/lamp/hall", "denied by stop"},
		{"auditor", read, "home/alice/lamp/hall", "granted by audit"},
		{"alice-hub", write, "home/alice/lamp/hall", "granted"},
		{"bulb", write, "home/alice/lamp/hall", "granted"},
		{"bulb", write, "home/alice/door", "denied by stop"},
		// Neither an attribute, a kind of data nor a thing gets around the operator.
		{"eve", read, "home/alice/lamp/kitchen", "denied by lockdown"},
	} {
		if got := brief(set.Decide(request(set, c.who, c.access, c.topic, ""))); got != c.want {
			t.Errorf("%s %ss %s: %s, want %s", c.who, c.access, c.topic, got, c.want)
		}
	}
}

func TestOwnersEntityKeepsTheOperatorsLimits(t *testing.T) {
	model := parse(t, homes, `
owner: alice
entities:
  slow: {topics: [home/alice/slow]}
  fast: {topics: [home/alice/fast], max_age: 1m}
`)
	model.Entities[1].MaxAge, model.Entities[1].Format = time.Hour, "text"
	set := compileWith(t, evaluator.Options{}, model)
	slow, fast := set.Topic("home/alice/slow"), set.Topic("home/alice/fast")
	if slow.Entity() != "slow" || slow.MaxAge() != 10*time.Minute || slow.Layout() != payload.JSON || fast.MaxAge() != time.Minute {
		t.Errorf("%s has max_age %s and format %s; fast has max_age %s", slow.Entity(), slow.MaxAge(), slow.Layout(), fast.MaxAge())
	}
}

// The loader refuses or rewrites such conditions. The evaluator must not rely on that.
func TestOwnerCannotReadOthersAtRunTime(t *testing.T) {
	for _, text := range []string{
		`sensor("home/{user}/presence").away`,
		`has(sensor("home/{user}/presence"))`,
		`age(sensor("home/{user}/presence")) >= 0`,
		`count(sensor("home/{user}/presence"), "1m") >= 0`,
		`situation.away`,
	} {
		model := parse(t, homes, `
owner: alice
entities: {probe: {topics: ["home/alice/probe/{guest}"]}}
policies: {spy: {entities: [probe], effect: deny, when: requester.tls}}
`)
		condition, err := policy.ParseCondition(text)
		if err != nil {
			t.Fatal(err)
		}
		if ref, ok := condition.(*policy.SituationRef); ok {
			ref.Situation = model.Situations[0]
		}
		model.Policies[2].When, model.Entities[1].Topics[0].Levels[3].Text = condition, "user"
		set, w := compileWith(t, evaluator.Options{}, model), newWorld()
		for user, want := range map[string]evaluator.Truth{"alice": yes, "bob": unknown} {
			topic := "home/" + user + "/presence"
			w.set(topic, `{"away": true}`, noon).windows[topic] = evaluator.Stats{Count: 1}
			r := request(set, "carol", read, "home/alice/probe/"+user, "")
			r.Context = w
			if got := truthOf(set.Decide(r)); got != want {
				t.Errorf("%s for %s is %s, want %s", text, user, got, want)
			}
		}
		if uses := set.Topic("home/bob/presence").Uses(); len(uses.Windows) > 0 {
			t.Errorf("%s: bob's readings feed alice's window", text)
		}
	}
}

func TestOwnerReadsOperatorsSituationForHerself(t *testing.T) {
	set := compile(t, homes, `
owner: alice
entities: {probe: {topics: ["home/alice/probe/{guest}"]}}
policies: {whileAway: {entities: [probe], when: situation.away}}
`)
	r := request(set, "carol", read, "home/alice/probe/bob", "")
	for alice, want := range map[string]string{"true": "granted by whileAway", "false": "denied"} {
		r.Context = newWorld().set("home/bob/presence", `{"away": true}`, noon).set("home/alice/presence", `{"away": `+alice+`}`, noon)
		if got := brief(set.Decide(r)); got != want {
			t.Errorf("alice away: %s: %s, want %s", alice, got, want)
		}
	}
}

func TestAnOwnerCannotLookUpTheOperatorsPseudonyms(t *testing.T) {
	const policies = "policies: {p: {topics: '#', priority: 1, constraints: {pseudonymize: {field: who}}}}\n"
	set := compile(t, "entities: {e: {topics: 'h/{user}', owner: '{user}'}}\n"+strings.Replace(policies, "1", "0", 1), "owner: eve\n"+policies)
	pseudonym := func(topic string) string {
		r := request(set, "study", read, topic, `{"who":"alice"}`)
		r.Preview = true
		return string(set.Apply(r, set.Decide(r)).Payload)
	}
	if a, b, e := pseudonym("h/alice"), pseudonym("h/bob"), pseudonym("h/eve"); a != b || e == a || e == "" {
		t.Errorf("alice is %s and %s under the operator's policy, and %s under eve's", a, b, e)
	}
}

func TestAnOwnersDenyOutlastsANarrowerEntity(t *testing.T) {
	const grants = `
entities:
  door: {topics: ["home/{user}/door"], owner: "{user}", data: presence}
  shed: {topics: ["shed/{user}"], owner: "{user}", data: household}
policies: {all: {topics: "#"}}`
	for stop, want := range map[string][4]bool{
		`entities: [home]`:                       {true, true, false, false},
		`entities: [home], topics: home/+/door`:  {true, false, false, false},
		`entities: [home], topics: "shed/alice"`: {false, false, false, false},
		`entities: [door]`:                       {true, false, false, false},
		`data: [household]`:                      {false, true, true, false},
	} {
		set := compile(t, homes, grants, "owner: alice\npolicies: {stop: {effect: deny, priority: 1000, "+stop+"}}")
		for i, topic := range []string{"home/alice/door", "home/alice/lamp", "shed/alice", "home/carol/door"} {
			if got := brief(set.Decide(request(set, "bob", read, topic, ""))); (got == "denied by stop") != want[i] {
				t.Errorf("with a stop on %s, %s is %s", stop, topic, got)
			}
		}
	}
}

func TestAnOwnersEntityCannotDefeatARequiredGrant(t *testing.T) {
	set := compile(t, `
entities: {home: {topics: ["home/{user}/#"], owner: "{user}"}}
policies:
  billing: {topics: home/+/meter, priority: 2000, when: requester.name == "utility" and payload.kwh > 0, constraints: {keep: kwh}}
  fire:    {topics: home/+/door, priority: 2000, when: situation.fire}
  lesser:  {topics: home/+/meter, when: requester.name == "cy" and payload.kwh > 0}
  loose:   {topics: home/+/door, when: 'has(sensor("home/{user}/meter"))'}
situations: {fire: {when: 'sensor("home/{user}/smoke").alarm'}}
`, `
owner: alice
entities: {mine: {topics: [home/alice/meter, home/alice/smoke], format: binary, max_age: 1s}}
policies: {hers: {entities: mine, when: payload.kwh > 0}}
`)
	r := request(set, "utility", read, "home/alice/meter", `{"kwh":3,"w":900}`)
	if got := set.Apply(r, set.Decide(r)); string(got.Payload) != `{"kwh":3}` {
		t.Errorf("the utility gets %+v", got)
	}
	for _, who := range []string{"bob", "cy"} {
		r.Requester = set.Requester(evaluator.Client{Name: who})
		if got := brief(set.Decide(r)); got != "denied" {
			t.Errorf("a policy that is not required reads the payload in spite of her format: %s", got)
		}
	}
	if format := set.Topic("home/alice/smoke").Layout(); format != payload.Auto {
		t.Errorf("the operator's sensor is kept as %s", format)
	}
	r = request(set, "brigade", read, "home/alice/door", "")
	r.Context = newWorld().set("home/alice/smoke", `{"alarm":true}`, noon.Add(-time.Minute))
	if got := brief(set.Decide(r)); got != "granted by fire" {
		t.Errorf("her max_age ends the operator's alarm: %s", got)
	}
	r.Context = newWorld().set("home/alice/meter", "1", noon.Add(-time.Minute))
	if got := brief(set.Decide(r)); got != "denied" {
		t.Errorf("a policy that is not required overlooks her max_age: %s", got)
	}
}
