package policy

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/language"
)

const estate = `
entities:
  home: {topics: "home/{user}/#", owner: "{user}", data: household, max_age: 1h, format: json, history: true}
  meter: {topics: "home/{user}/cellar/meter", owner: utility}
  heart: {topics: "home/{user}/body/heart", owner: "{user}", data: heart_rate}
  mail: {topics: "mail/{to}/{user}", owner: "{to}"}
  shed: {topics: "shed/#", owner: alice}
  bobs_pump: {topics: pump, owner: bob}
  smoke: {topics: "smoke/{floor}", owner: null}
situations:
  emergency: {when: 'sensor("home/{user}/body/heart").bpm > 150'}
  away: {when: 'sensor("home/{owner}/door").locked'}
  alarm: {when: situation.emergency and situation.away and situation.fire}
  fire: {when: sensor("smoke/1") or context.brigade.called}
  smoky: {when: 'sensor("smoke/{floor}")'}
  costly: {when: 'sensor("home/{user}/cellar/meter") > 9'}
  bob_ill: {when: sensor("home/bob/body/heart").bpm > 150}
  worry: {when: situation.fire or situation.bob_ill}
policies:
  care: {data: heart_rate, when: situation.emergency}
`

const alices = "owner: alice\n"

func alicesCondition(text string) string {
	return alices + "policies: {p: {topics: '#', when: " + language.Quote(text) + "}}"
}

func alicesEntity(body string) string { return alices + "entities: {e: {" + body + "}}" }

func repeated(n int, format string) string {
	var b strings.Builder
	for i := range n {
		b.WriteString(strings.ReplaceAll(format, "@", fmt.Sprint(i)))
	}
	return b.String()
}

const liftedStop = `  stop @: {effect: deny, priority: 1000, entities: home, when: 'requester.name == "bob"', from: 2026-12-24T18:00:00.123456789+01:00, until: 2026-12-24T19:00:00.123456789+01:00}` + "\n"

func TestLimitsOfOwnersFiles(t *testing.T) {
	const notHers, foreign, outside = "reads only the owner's sensors", "someone else's readings", "not all topics of"
	for _, c := range []struct{ file, want string }{
		{alicesCondition(`sensor("home/alice/door") and sensor("shed/{user}") and sensor("mail/alice/bob")`), ""},
		{alicesCondition(`sensor("home/bob/door")`), notHers},
		{alicesCondition(`has(sensor("pump"))`), notHers},
		{alicesCondition(`age(sensor("pump")) > 1`), notHers},
		{alicesCondition(`count(sensor("pump"), "1m") > 1`), notHers},
		{alicesCondition(`not (1 < distance(1, 1, 1, sensor("pump").lon) or true)`), notHers},
		{alicesCondition(`sensor("home/{requester}/door")`), notHers},
		{alicesCondition(`sensor("home/{owner}x/door")`), notHers},
		{alicesCondition(`sensor("home/b{user}/door")`), notHers},
		{alicesCondition(`sensor("mail/bob/{owner}")`), notHers},
		{alicesCondition(`sensor("home/alice/cellar/meter")`), notHers},
		{alicesCondition(`sensor("home/alice/cellar/{user}")`), notHers},
		{alicesCondition(`sensor("{user}")`), notHers},
		{alicesCondition(`sensor("smoke/1")`), notHers},
		{alicesCondition(`sensor("no/entity")`), notHers},
		{alicesCondition(`context.outdoor > 1`), "cannot read context.outdoor"},
		{alices + `situations: {s: {when: sensor("pump")}}`, notHers},
		{"owner: alice/door\n" + `situations: {s: {when: 'sensor("home/{owner}")'}}`, notHers},
		{"owner: '+'\n" + `situations: {s: {when: situation.emergency}}`, foreign},
		{"owner: '{user}'\n" + `entities: {e: {topics: "home/{user}/x"}}`, outside},

		{alicesCondition(`situation.emergency or situation.alarm or situation.fire`), ""},
		{alicesCondition(`situation.bob_ill`), foreign},
		{alicesCondition(`situation.worry`), foreign},
		{alicesCondition(`situation.costly`), foreign},
		{alicesCondition(`situation.smoky`), foreign},
		{alices + "situations: {s: {when: not situation.worry}}", foreign},

		{alicesEntity(`topics: ["home/alice/lamp/#", "home/alice/{room}/light"], owner: alice`), ""},
		{alicesEntity(`topics: "shed/#"`), ""},
		{alicesEntity(`topics: home/bob/lamp`), outside},
		{alicesEntity(`topics: home/+/lamp`), outside},
		{alicesEntity(`topics: "home/{user}/lamp"`), outside},
		{alicesEntity(`topics: "#"`), outside},
		{alicesEntity(`topics: unclaimed`), outside},
		{alicesEntity(`topics: smoke/1`), outside},
		{alicesEntity(`topics: home/alice/cellar/meter`), outside},
		{alicesEntity(`topics: "home/alice/cellar/#"`), outside},
		{alicesEntity(`topics: home/alice/body/+`), `would take topics from entity "heart"`},
		{alicesEntity(`topics: [home/alice/lamp, shed/lamp]`), "make two entities"},
		{alicesEntity(`topics: [shed/+, "shed/{x}"]`), "matches the same topics"},
		{alicesEntity(`topics: "home/alice/pets/{user}"`), "stands for another level"},
		{alicesEntity(`topics: shed/a, owner: bob`), `belong to "alice"`},
		{alicesEntity(`topics: shed/a, owner: null`), `belong to "alice"`},
		{alicesEntity(`topics: shed/a, history: true`), "only the operator decides"},
		{alicesEntity(`topics: home/alice/a, max_age: 2h`), "cannot be longer"},
		{alicesEntity(`topics: home/alice/a, format: text`), "cannot differ"},
		{alicesEntity(`topics: home/alice/strap, data: heart_rate`), ""},
		{alicesEntity(`topics: mail/alice/bob, data: heart_rate`), ""},

		{alices + "policies: {p: {entities: [home, shed], priority: 1000}}", ""},
		{alices + "policies: {p: {entities: home, priority: 1001}}", "from 0 to 1000"},
		{alices + "policies: {p: {entities: home, priority: -1}}", "from 0 to 1000"},
		{alices + "policies: {p: {entities: bobs_pump}}", `unknown entity "bobs_pump"`},
		{alices + "requesters: {alice: {admin: true}}", "cannot define requesters"},
		{alices + "tests: {requester: a, topic: b, expect: {decision: granted}}", "cannot define tests"},
		{alices + "---\nrequesters: {alice: {admin: true}}", "cannot define requesters"},
		{alices + "---\nowner: bob", "a file has one owner"},
		{"version: 1\n---\n" + alices, "a file has one owner"},
		{"owner:\nrequesters: {a: }", `"owner" is empty`},
		{"owner: ''\nrequesters: {a: }", "a name cannot be empty"},

		{alices + "entities:\n" + repeated(maxOwnerEntities, "  e@: {topics: shed/@}\n"), ""},
		{alices + "entities:\n" + repeated(maxOwnerEntities+1, "  e@: {topics: shed/@}\n"), "at most 500 entities"},
		{alices + repeated(maxOwnerPolicies+1, "---\npolicies: {p@: {topics: a}}\n"), "at most 500 policies"},
		{alices + "policies:\n" + repeated(maxEndingDenies, liftedStop) + repeated(maxOwnerPolicies, "  p@: {topics: a}\n"), ""},
		{alices + "policies:\n" + repeated(maxEndingDenies+1, liftedStop) + repeated(maxOwnerPolicies, "  p@: {topics: a}\n"), "at most 500 policies"},
		{alices + "policies:\n" + repeated(400, "  s@: {effect: deny, topics: a, from: 2026-12-24, covered: ["+repeated(50, "{topics: shed/long/1}, ")+"]}\n"), ""},
		{alices + "policies: {p: {topics: a, covered: [{topics: a}]}}", "is for a deny"},
		{alices + "policies: {p: {effect: deny, topics: a, covered: [{only: [t]}]}}", `needs "topics"`},
		{alices + "policies: {p: {effect: deny, topics: a, covered: [{topics: a, only: }]}}", `"only" is empty`},
		{alices + "policies: {p: {effect: deny, topics: a, covered: [{topics: a, only: [t], except: [u]}]}}", "not both"},
		{alices + "policies: {p: {effect: deny, topics: a, covered: [{topics: a/#/b}]}}", "#"},
		{alices + "policies: {p: {topics: a, from: 2026-12-24, until: 2026-12-23}}", `"until" is before "from"`},
		{alices + "policies: {p: {topics: a, from: 2026-12-24T23:00:00-08:00, until: 2026-12-24}}", ""},
		{alices + "policies: {p: {topics: a, until: 24.12.2026}}", "must be a date such as"},
		{alices + "policies: {p: {topics: a, until: 2026-12-24T18:00:00}}", "with its offset"},
		{alicesEntity(`topics: shed/a, fields: {presence: [occupancy], climate: t}`), ""},
		{alicesEntity(`topics: shed/a, fields: {presence: occupancy, climate: occupancy}`), `already of the kind "presence"`},
		{alicesEntity(`topics: shed/a, fields: {presence: []}`), `"presence" is empty`},
		{alicesEntity(`topics: shed/a, fields: {presence: }`), `"presence" is empty`},
		{alicesEntity(`topics: shed/a, fields: {}`), `"fields" is empty`},
		{alicesEntity(`topics: shed/a, fields: {presence: "a[0]"}`), "an element is written"},
		{alicesEntity(`topics: shed/a, format: binary, fields: {presence: a}`), "has no fields"},
		{alicesEntity(`topics: shed/a, pattern: "{t},{motion}", fields: {presence: moton}`), "no part of the pattern"},
		{alicesCondition(`readable("shed/+")`), "one topic"},
		{alicesCondition(`readable("shed/{nothing}")`), "has that variable"},
		{alicesCondition(repeated(maxOwnerReadables+1, `readable("shed/@") or `) + "false"), "at most 20 calls"},
		{alices + "situations: {s: {when: 'readable(\"shed\")'}}", "a situation cannot ask"},
		{alices + "policies: {p: {topics: a, until: }}", `"until" is empty`},
		{alices + "policies: {p: {topics: a, lookback: 1h}}", "add history"},
		{alices + "policies: {p: {topics: a, access: history, lookback: 0s}}", "above zero"},
		{alices + "situations:\n" + repeated(maxOwnerSituations+1, "  s@: {when: true}\n"), "at most 100 situations"},
		{alices + "derivations:\n" + repeated(maxOwnerDerivations+1, "  - {from: household, reveals: k@}\n"), "at most 100 derivations"},
		{alices + "policies: {p: {topics: a, constraints: [" + repeated(maxOwnerConstraints+1, "drop: a@, ") + "]}}", "at most 16 constraints"},
		{alices + "policies: {p: {topics: a, when: [" + repeated(maxOwnerComparisons+1, "payload != @, ") + "]}}", "at most 5000 comparisons"},
		{alicesCondition(repeated(maxOwnerWindows+1, `count(sensor("shed/@"), "1m") > 0 or `) + "false"), "at most 50 windows"},
		{alicesCondition(`payload matches "^[a-z]{3,20}$"`), ""},
		{alicesCondition(`payload matches "(.a){500}"`), "too large"},
		{alices + "#" + strings.Repeat(".", maxOwnerBytes), "bytes"},
		{alices + "x-a: &a " + strings.Repeat("a", 1000) + "\nx-b: [" + strings.Repeat("*a, ", 300) + "]", "with aliases written out"},
	} {
		_, err := parseTexts(estate, c.file)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.200s\nwant %q, got: %.400v", c.file, c.want, err)
		}
	}
}

func TestASubmittedFileMustBeItsOwners(t *testing.T) {
	for _, text := range []string{"", "owner: bob", "requesters: {alice: {admin: true}}", alices + strings.Repeat("\n", maxOwnerBytes)} {
		if _, err := Parse(File{Data: []byte(text), Owner: "alice"}); err == nil {
			t.Errorf("%.40q passes as alice's", text)
		}
	}
}

func TestVariablesThatNameAnOwnerMeanTheFilesOwner(t *testing.T) {
	// In her mail, {user} is the sender. It must not pick the sender's heart.
	m := mustParse(t, estate, alices+`
situations: {mine: {when: 'situation.alarm and sensor("home/{who}/lamp/{room}")'}}
policies: {p: {entities: mail, when: 'situation.emergency and sensor("home/{user}/body/heart") and sensor("mail/{owner}/{user}")'}}`)
	own := m.OwnerFile("alice")
	mine, when := own.Situations[0], own.Policies[0].When.(*Composite)
	got := []any{when.String(), when.Terms[0].(*SituationRef).Bound, mine.When.(*Composite).Terms[0].(*SituationRef).Bound, mine.Variables}
	want := []any{
		`situation.emergency and sensor("home/alice/body/heart") and sensor("mail/alice/{user}")`,
		map[string]string{"user": "alice"}, map[string]string{"user": "alice", "owner": "alice"}, []string{"room"},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestAnOwnersNamesAreHerOwn(t *testing.T) {
	file := `
entities: {heart: {topics: home/NAME/strap, data: NAME_kind}, NAME_only: {topics: home/NAME/x}}
situations: {emergency: {when: true}, NAME_state: {when: true}}
policies: {care: {entities: heart, when: situation.emergency}}`
	alice, bob := alices+strings.ReplaceAll(file, "NAME", "alice"), "owner: bob"+strings.ReplaceAll(file, "NAME", "bob")
	m := mustParse(t, estate, alice, bob)
	for _, p := range m.Policies {
		if p.When.(*SituationRef).Situation.FileOwner != p.FileOwner || len(p.Entities) > 0 && p.Entities[0].FileOwner != p.FileOwner {
			t.Errorf("the policy of %q reads another's names", p.FileOwner)
		}
	}
	if diff := cmp.Diff(mustParse(t, estate), m.WithoutOwners(), sameMeaning); diff != "" {
		t.Errorf("owners' files changed the operator's: %s", diff)
	}
	strap := m.OwnerFile("alice").Entities[0]
	if strap.Enclosing != m.Entities[0] || strap.MaxAge != time.Hour || strap.Format != "json" || !strap.History {
		t.Errorf("did not inherit: %+v", strap)
	}
	for _, reader := range []string{"", alices} {
		for _, use := range []string{"entities: bob_only", "entities: bob_onl", "data: bob_kind", "data: bob_kin", "topics: a, when: situation.bob_state"} {
			_, err := parseTexts(estate, alice, bob, reader+"policies: {q: {"+use+"}}")
			if err == nil || strings.Contains(err.Error(), `mean "bob`) {
				t.Errorf("%s%s: %v", reader, use, err)
			}
		}
	}
	if _, err := parseTexts(estate, alices+"policies: {q: {entities: bobs_pum}}"); err == nil || strings.Contains(err.Error(), "bobs_pump") {
		t.Errorf("got %v", err)
	}
}

// plainOwner finds a topic's owner by trying every pattern.
func plainOwner(m *Model, name string) string {
	var best *entityPattern
	for _, e := range m.WithoutOwners().Entities {
		if p := e.Topics[0]; topic.Match(p.Filter(), name) && (best == nil || p.Compare(best.pattern) < 0) {
			best = &entityPattern{e, p}
		}
	}
	if best == nil {
		return ""
	}
	owner, _ := best.entity.Owner.Expand(func(v string) (string, bool) { return strings.Split(name, "/")[best.pattern.Index(v)], true })
	return owner
}

func TestWhateverLoadsTouchesOnlyTheOwnersTopics(t *testing.T) {
	names := []string{"alice", "bob", "x"}
	for i := 0; strings.Count(names[i], "/") < 3; i++ {
		names = append(names, names[i]+"/alice", names[i]+"/bob", names[i]+"/x")
	}
	loaded := 0
	rapid.Check(t, func(t *rapid.T) {
		pattern := func(ends ...string) string {
			var levels []string
			for i := range rapid.IntRange(1, 3).Draw(t, "depth") {
				levels = append(levels, rapid.SampledFrom([]string{"alice", fmt.Sprintf("{v%d}", i), "bob", "x"}).Draw(t, "level"))
			}
			return strings.Join(levels, "/") + rapid.SampledFrom(ends).Draw(t, "end")
		}
		operators := "entities:\n"
		for i := range 4 {
			p := pattern("/#", "")
			owners := slices.DeleteFunc([]string{"{v0}", "{v1}", "{v2}"}, func(v string) bool { return !strings.Contains(p, v) })
			operators += fmt.Sprintf("  e%d: {topics: %q, owner: %q}\n", i, p, rapid.SampledFrom(append(owners, "alice", "bob")).Draw(t, "owner"))
		}
		sensor := language.Quote("sensor(" + language.Quote(pattern("", "/{owner}")) + ")")
		for _, file := range []string{
			"entities: {e: {topics: " + language.Quote(pattern("", "/#")) + "}}",
			"situations: {s: {when: " + sensor + "}}",
			"situations: {s: {when: situation.shared}}",
		} {
			m, err := parseTexts(operators+"situations: {shared: {when: "+sensor+"}}", alices+file)
			if err != nil {
				continue
			}
			loaded++
			var touched Pattern
			if own := m.OwnerFile("alice"); len(own.Entities) > 0 {
				touched = own.Entities[0].Topics[0]
			} else if touched = sensorTopics(own.Situations[0], map[*Situation]bool{})[0]; strings.Contains(file, "shared") {
				touched, _ = language.Bind(touched, own.Situations[0].When.(*SituationRef).Bound)
			}
			for _, name := range names {
				if owner := plainOwner(m, name); topic.Match(touched.Filter(), name) && owner != "alice" && (owner != "" || !strings.Contains(file, "shared")) {
					t.Fatalf("%s\n%s\nreaches %s, which belongs to %q", operators, file, name, owner)
				}
			}
		}
	})
	if loaded < 50 {
		t.Errorf("only %d files loaded", loaded)
	}
}
