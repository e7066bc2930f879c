package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

var truthRounds = flag.Uint64("truth-rounds", 40, "random policy sets that the console is held against")

const truthBase = `
requesters:
  bob: {attributes: {role: family}}
  doc: {attributes: {role: doctor}, purposes: [care, billing]}
entities:
  room: {topics: ["h/{user}/#"], owner: "{user}", data: climate}
  door: {topics: ["h/{user}/door"], owner: "{user}", data: presence}
  heart: {topics: ["p/{user}"], owner: "{user}", data: pulse}
  multi: {topics: ["m/{user}"], owner: "{user}", data: climate, fields: {presence: [hot]}}
  alarm: {topics: ["alarm/{user}"], owner: "{user}"}
  marker: {topics: [marker], owner: ops}
  shed: {topics: ["s/#"], owner: ops} # with two such entities, pages say which one a topic is in
situations:
  emergency: {when: 'sensor("alarm/{user}") == true'}
policies:
  marker: {entities: marker}
`

// The topics, with the word by which the pages call their entities.
var truthTopics = [][2]string{{"h/alice/a", "room"}, {"h/alice/b", "room"}, {"h/alice/door", "door"}, {"p/alice", "heart"}, {"m/alice", "multi"}}

type truthReader struct{ name, purpose string }

var truthReaders = []truthReader{{"bob", ""}, {"eve", ""}, {"doc", "care"}, {"doc", "billing"}}

// A truthCase is one message for one reader.
type truthCase struct {
	truthReader
	topic      [2]string
	alarm, hot bool
}

// A precision is the step to which the value is rounded, and whether the other fields come along.
type precision struct {
	step  int
	whole bool
}

func (p precision) isAtLeast(other precision) bool {
	return p.step <= other.step && (p.whole || !other.whole)
}

const noValue = 1 << 30 // the step of a message without the value

var truthStep = regexp.MustCompile(`rounded to the nearest (\d+)`)

// announced reports whether some sentences promise this precision or a finer one.
func announced(sentences []string, got precision) bool {
	said := precision{step: noValue}
	for _, sentence := range sentences {
		kinds, terms, grants := strings.Cut(sentence, "Gets ")
		isAbout := func(kind string) bool {
			return grants && (!strings.Contains(kinds, "Only ") || strings.Contains(kinds, kind))
		}
		step := 0
		if match := truthStep.FindStringSubmatch(terms); match != nil {
			step, _ = strconv.Atoi(match[1])
		}
		if isAbout("climate") {
			said.step = min(said.step, step)
		}
		said.whole = said.whole || isAbout("presence") && !strings.Contains(terms, "left out") && !strings.Contains(terms, ", only v")
	}
	return said.isAtLeast(got)
}

type truthRig struct {
	*testing.T
	*rand.Rand
	server      *testkit.Server
	alice       *consoleUser
	home, ops   *testkit.Client
	subscribers map[truthReader]*testkit.Client
	story       []string
}

func oneOf[T any](r *truthRig, options ...T) T { return options[r.IntN(len(options))] }

// Whatever reaches a reader was announced to the owner, at that precision or finer,
// and sharing takes nothing away unless she chooses so.
func TestConsoleTellsTheTruth(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"policies/main.yaml": truthBase, "passwd": testkit.Passwords("alice", "bob", "doc", "eve", "ops")})
	r := &truthRig{T: t, server: s, alice: consoleLogin(t, s, "alice"), home: s.Connect("alice"), ops: s.Connect("ops"), subscribers: map[truthReader]*testkit.Client{}}
	for i, reader := range truthReaders {
		filter := "#"
		if reader.purpose != "" {
			filter = "$purpose/" + reader.purpose + "/#"
		}
		r.subscribers[reader] = testkit.Connect(t, s.Address, testkit.Options{User: reader.name, ClientID: fmt.Sprint("reader", i)}).Subscribe(filter)
	}
	r.publishAll()
	deliveries := 0
	for seed := range *truthRounds {
		r.Rand, r.story = rand.New(rand.NewPCG(seed, 0)), []string{fmt.Sprint("seed ", seed)}
		r.newPolicies()
		before := r.check()
		for range 4 {
			mayLose := r.act()
			after := r.check()
			for c, had := range before {
				if has, ok := after[c]; !mayLose && (!ok || !has.isAtLeast(had)) {
					r.fail("sharing took something away: %+v got %+v, and now gets %+v (%v)", c, had, has, ok)
				}
			}
			before, deliveries = after, deliveries+len(after)
		}
	}
	if deliveries < int(*truthRounds) {
		t.Errorf("only %d messages were delivered", deliveries)
	}
}

func (r *truthRig) fail(format string, args ...any) {
	r.Fatalf("%s\n%s\n%s", fmt.Sprintf(format, args...), strings.Join(r.story, "\n"), consoleOwnerFile(r.server, "alice"))
}

func (r *truthRig) newPolicies() {
	text := truthBase
	for i := range 1 + r.IntN(5) {
		text += fmt.Sprintf("  p%d: {priority: %d, %s, when: ['%s', '%s']%s%s%s}\n", i,
			oneOf(r, 0, 0, 100, 600, 1001),
			oneOf(r, "entities: [room, heart]", "data: [climate, presence, pulse]", "entities: [heart, multi]", "data: presence", "topics: h/+/a"),
			oneOf(r, "true", `requester.name == "bob"`, `requester.name in ["bob", "doc"]`, `requester.role == "doctor"`),
			oneOf(r, "true", "true", "situation.emergency", "not situation.emergency", "payload.hot == true",
				`cidr(requester.ip, "127.0.0.0/8")`, `cidr(requester.ip, "10.0.0.0/8")`),
			oneOf(r, "", "", "", ", purposes: care"),
			oneOf(r, "", "", "", "", ", until: 2001-01-01", ", until: 2999-01-01", ", from: 2999-01-01"),
			oneOf(r, "", "", ", effect: deny", ", constraints: [round: {field: v, step: 10}]", ", constraints: [keep: [v], round: {field: v, step: 1000}]"))
	}
	r.story = append(r.story, strings.TrimPrefix(text, truthBase))
	r.alice.do(http.MethodPut, "/api/v1/policies", "owner: alice\n", "If-Match", "*").is(http.StatusNoContent)
	r.server.WriteFile("policies/main.yaml", text)
	r.server.Reload()
}

// act does one thing in the console, and reports whether it is meant to take something away.
func (r *truthRig) act() (mayLose bool) {
	if r.IntN(3) == 0 {
		return r.pressAButton()
	}
	link := oneOf(r, "person=bob", "person=doc", "person=doc&person=eve") + "&" + oneOf(r, "entity=room", "entity=heart", "entity=room&entity=heart", "topic=h/alice/a", "entity=multi", "data=climate")
	choices := []string{"level", oneOf(r, "exact", "rounded", "rounded"), "for", oneOf(r, "", "day")}
	if r.IntN(6) == 0 {
		choices = append(choices, "everyone", "on")
	}
	preview := r.alice.post("/share/rule", r.alice.get("/share/rule?"+link).sharingForm(choices...).Encode()).is(http.StatusOK)
	form := preview.sharingForm()
	for _, box := range preview.page().all("#preview")[0].all("input") {
		if r.IntN(3) == 0 {
			form.Add(box.get("name"), box.get("value"))
		}
	}
	saved := r.alice.post("/share/rule", form.Encode()+"&save")
	if saved.status != http.StatusSeeOther {
		saved.is(http.StatusUnprocessableEntity, "the rule would do nothing")
	}
	r.story = append(r.story, fmt.Sprint("share ", link, choices, form["lift"], form["replace"], ": ", saved.status))
	return form.Has("replace")
}

// pressAButton stops or resumes something, if a page offers that.
func (r *truthRig) pressAButton() bool {
	var presses [][2]string
	for _, form := range r.alice.get(oneOf(r, "/people", "/?topic="+oneOf(r, truthTopics...)[0])).page().all("form") {
		for _, button := range form.all("button") {
			if values := form.values(); strings.HasPrefix(form.get("action"), "/stop") {
				values.Set(button.get("name"), button.get("value"))
				presses = append(presses, [2]string{form.get("action"), values.Encode()})
			}
		}
	}
	if presses != nil {
		press := oneOf(r, presses...)
		r.story = append(r.story, "press "+press[1])
		r.alice.post(press[0], press[1]).is(http.StatusSeeOther)
	}
	return presses != nil
}

// check reads the pages, then publishes in every state, and returns what was delivered.
func (r *truthRig) check() map[truthCase]precision {
	people, cards := r.alice.get("/people").is(http.StatusOK).page(), map[string]element{}
	for _, topic := range truthTopics {
		cards[topic[0]] = r.alice.get("/?topic=" + topic[0]).is(http.StatusOK).page()
	}
	delivered := r.publishAll()
	for c, got := range delivered {
		onCard := sentencesFor(cards[c.topic[0]], ".person", "h4", c.name, ".sight")
		if !announced(onCard, got) {
			r.fail("%+v got %+v, but My data said %q", c, got, onCard)
		}
		listed := slices.Concat(sentencesFor(people, ".recipient", "h2", c.name, ".way"), sentencesFor(people, ".recipient", "h2", "", ".way"))
		if listed = slices.DeleteFunc(listed, func(s string) bool { return !strings.Contains(s, c.topic[1]) }); !announced(listed, got) {
			r.fail("%+v got %+v, but People said %q", c, got, listed)
		}
		if !c.alarm && !c.hot { // the state that the pages were read in, and that holds again
			r.checkPresent(c, got, onCard)
		}
	}
	return delivered
}

func (r *truthRig) checkPresent(c truthCase, got precision, onCard []string) {
	if !announced(slices.DeleteFunc(onCard, func(s string) bool { return strings.HasPrefix(s, "Not now") }), got) {
		r.fail("%+v got %+v, but My data did not say that it does now", c, got)
	}
	why := r.alice.get("/why?" + url.Values{"requester": {c.name}, "topic": {c.topic[0]}}.Encode()).is(http.StatusOK).page()
	if headline := why.all(".verdict")[0].all("h2")[0].text(); strings.Contains(headline, "cannot see") {
		r.fail("%+v got %+v, but Why? says %q", c, got, headline)
	}
}

// sentencesFor returns what a page says of a reader, or else of anyone who can log in.
func sentencesFor(page element, section, heading, name, item string) (sentences []string) {
	for _, wanted := range []string{name, "Anyone who can log in"} {
		for _, person := range page.all(section) {
			if person.all(heading)[0].text() == wanted {
				for _, e := range person.all(item) {
					sentences = append(sentences, e.text())
				}
				return sentences
			}
		}
	}
	return nil
}

// publishAll ends without an alarm, and with values that are not hot.
func (r *truthRig) publishAll() map[truthCase]precision {
	delivered := map[truthCase]precision{}
	for _, state := range [][2]bool{{true, true}, {true, false}, {false, true}, {false, false}} {
		r.home.Publish("alarm/alice", strconv.FormatBool(state[0]))
		for _, topic := range truthTopics {
			r.home.Publish(topic[0], fmt.Sprintf(`{"v":1234.5,"hot":%v}`, state[1]))
		}
		r.ops.Publish("marker", "")
		for reader, client := range r.subscribers {
			for m := client.Next(); m.Topic != "marker"; m = client.Next() {
				var payload struct {
					V   float64
					Hot *bool
				}
				at := slices.IndexFunc(truthTopics, func(topic [2]string) bool { return topic[0] == m.Topic })
				if err := json.Unmarshal([]byte(m.Payload), &payload); err != nil || at < 0 {
					r.fail("%v got %s %s", reader, m.Topic, m.Payload)
				}
				step := map[float64]int{0: noValue, 1230: 10, 1200: 100, 1000: 1000}[payload.V]
				delivered[truthCase{reader, truthTopics[at], state[0], state[1]}] = precision{step, payload.Hot != nil}
			}
		}
	}
	return delivered
}
