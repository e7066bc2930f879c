package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const (
	householdPhone  = "owntracks/alice/phone"
	householdPlace  = `{"_type":"location","lat":48.7451,"lon":9.1066,"tst":1797750334,"SSID":"Home"}`
	householdRough  = `{"_type":"location","lat":48.74344,"lon":9.11013,"tst":1797750334}`
	householdPolicy = `
requesters:
  carol: {purposes: [care]}
  study: {kind: application, purposes: [research, teaching]}
  ops: {admin: true}
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}", data: heart_rate}
  position: {topics: ["owntracks/{user}/+"], owner: "{user}", data: location}
  zigbee: {topics: ["zigbee/#"], owner: alice, data: upkeep, fields: {climate: [t], presence: [occupancy]}}
  lights: {topics: ["zigbee/+/light"], owner: alice}
  marker: {topics: [marker], owner: ops}
situations:
  emergency: {when: 'sensor("health/{user}/heart").bpm > 150'}
policies:
  marker: {entities: marker}
  study: {data: heart_rate, purposes: research, constraints: [keep: [bpm], pseudonymize: {topic: user}]}
  emergency_access: {priority: 100, data: location, when: ['requester.name == "carol"', situation.emergency]}
`
)

type household struct {
	*testkit.Server
	alice     *consoleUser
	home, ops *testkit.Client
}

func newHousehold(t testing.TB, policy string) *household {
	t.Helper()
	s := consoleServe(t, map[string]string{"policies/main.yaml": policy, "passwd": testkit.Passwords("alice", "bob", "carol", "study", "ops")})
	h := &household{s, consoleLogin(t, s, "alice"), s.Connect("alice"), s.Connect("ops")}
	h.home.Publish(consoleHeart, `{"bpm":72}`)
	h.home.Publish(householdPhone, householdPlace)
	return h
}

// expect publishes, and checks what a reader gets of it: nothing if want is empty.
func (h *household) expect(reader *testkit.Client, topic, payload, want string) {
	h.home.Publish(topic, payload)
	h.ops.Publish("marker", "end")
	if want != "" {
		reader.Expect(topic, want)
	}
	reader.Expect("marker", "end")
}

func TestConsoleSharingLeavesTheDoctorHerEmergencyAccess(t *testing.T) {
	t.Parallel()
	for _, priority := range []string{"100", "0"} { // below 0 there is no room for an owner's rule
		h := newHousehold(t, strings.Replace(householdPolicy, "priority: 100", "priority: "+priority, 1))
		carol := h.Connect("carol").Subscribe("#")
		h.alice.get("/share/rule?person=carol&entity=position").is(http.StatusOK, "Take away from carol: “Gets the exact values, when “emergency” is on.”")
		h.alice.share("person=carol&entity=position").is(http.StatusSeeOther)
		h.alice.get("/share").is(http.StatusOK, "carol can see your position, blurred").lacks("they are not carol")
		h.expect(carol, householdPhone, householdPlace, householdRough)
		h.home.Publish(consoleHeart, `{"bpm":170}`)
		h.expect(carol, householdPhone, householdPlace, householdPlace)
		h.alice.waitFor("/activity", "carol saw your exact position during an emergency").is(http.StatusOK, "1 received in full 1 received, reduced")

		h.alice.share("person=carol&entity=position", "replace", "operator emergency_access").is(http.StatusSeeOther)
		h.expect(carol, householdPhone, householdPlace, householdRough)
	}
}

func TestConsoleReducesEachKindInItsOwnWay(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, householdPolicy)
	bob := h.Connect("bob").Subscribe("#")
	h.alice.get("/").is(http.StatusOK, "latitude 48.7451", "Dec 2026").lacks(">1797750334<", "_type", "kind of message")
	h.alice.share("person=bob&entity=position&entity=heart").is(http.StatusSeeOther)
	h.expect(bob, householdPhone, householdPlace, householdRough)
	h.expect(bob, consoleHeart, `{"bpm":87,"added_later":1}`, `{"bpm":90}`)
}

func TestConsoleShareStopAndShareAgainLeavesOneRule(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, householdPolicy)
	bob, browser := h.Connect("bob").Subscribe("#"), consoleLogin(t, h.Server, "bob")
	h.alice.share("person=bob&entity=heart", "level", "exact").is(http.StatusSeeOther)
	h.alice.share("person=bob&entity=heart").is(http.StatusUnprocessableEntity, "They already get more")
	h.alice.post("/stop", "who=bob&on="+consoleHeart).is(http.StatusSeeOther)
	h.alice.get("/share").is(http.StatusOK, "No effect bob can see your heart rate")
	h.expect(bob, consoleHeart, `{"bpm":61}`, "")
	h.alice.share("person=bob&entity=heart", "for", "hour").is(http.StatusSeeOther)

	browser.get("/api/v1/values/" + consoleHeart).is(http.StatusNotFound) // it was published during the stop
	browser.get("/shared").is(http.StatusOK, "No value to show")
	h.expect(bob, consoleHeart, `{"bpm":87}`, `{"bpm":90}`)
	for _, path := range []string{"/", "/people", "/share", "/why?requester=bob&topic=" + consoleHeart} {
		h.alice.get(path).is(http.StatusOK, "rounded to the nearest 10").lacks("Stopped", "bob cannot", "No effect")
	}
	h.alice.get("/activity?show=policy_change").is(http.StatusOK, "You stopped sharing your heart rate with bob.", "You resumed sharing your heart rate with bob.")
}

func TestConsoleStopsCoverWhatTheySay(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, householdPolicy)
	const reading = `{"t":21.4,"occupancy":true,"battery":90}`
	for _, topic := range []string{"zigbee/room1", "zigbee/room10", "zigbee/room2", "zigbee/hall/light"} {
		h.home.Publish(topic, reading)
	}
	rooms := h.alice.get("/?group=zigbee").is(http.StatusOK).text()
	if strings.Index(rooms, "Room 2") > strings.Index(rooms, "Room 10") {
		t.Errorf("the order is %s", rooms)
	}
	bob := h.Connect("bob").Subscribe("#")
	h.alice.save("/share/rule", "person=bob&entity=zigbee&entity=lights&read&precision=exact").is(http.StatusSeeOther)

	h.alice.post("/stop", "who=bob&on=zigbee/room1&scope=topic").is(http.StatusSeeOther)
	h.alice.save("/share/rule", "person=bob&entity=zigbee&read&precision=exact").is(http.StatusSeeOther) // does not end that stop
	h.expect(bob, "zigbee/room1", reading, "")
	h.expect(bob, "zigbee/room2", reading, reading)
	h.alice.post("/stop", "who=bob&on=zigbee/room2&kind=presence").is(http.StatusSeeOther)
	h.expect(bob, "zigbee/room10", reading, `{"t":21.4,"battery":90}`)
	h.alice.get("/?topic=zigbee/room10").is(http.StatusOK, "Now Only climate and upkeep. Gets the exact values.", "Hidden: occupancy", "bob cannot see your presence.")
	h.alice.post("/stop", "who=bob&on=zigbee/room2").is(http.StatusSeeOther)
	h.expect(bob, "zigbee/room2", reading, "")
	h.expect(bob, "zigbee/hall/light", "ON", "ON")
	h.alice.post("/stop", "who=bob&scope=all").is(http.StatusSeeOther)
	h.expect(bob, "zigbee/hall/light", "ON", "")
	h.alice.get("/people").is(http.StatusOK,
		"bob cannot see Room 1.", "bob cannot see your zigbee data (apart from lights).", "bob cannot see or change any of your data.")
	h.alice.post("/stop", "lift=stop_all_for_bob").is(http.StatusSeeOther)
	h.expect(bob, "zigbee/hall/light", "ON", "ON")
}

func TestConsoleSharesOneKindInsideAMessage(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, householdPolicy)
	const reading = `{"battery":90,"t":21.4,"occupancy":true}`
	h.home.Publish("zigbee/room1", reading)
	bob := h.Connect("bob").Subscribe("#")
	h.alice.share("person=bob&data=Climate", "level", "hourly").is(http.StatusSeeOther)
	consoleLogin(t, h.Server, "bob").get("/shared").is(http.StatusOK, "Zigbee data: Room 1 Climate: t rounded to a whole number", "Show the value")
	h.expect(bob, "zigbee/room1", reading, `{"t":21}`) // looking has not used up the throttle
}

func TestConsoleRefusesADenyThatReachesNothing(t *testing.T) {
	t.Parallel()
	const typo = "owner: alice\npolicies:\n  hide: {effect: deny, topics: 'health/Alice/#'}\n"
	h := newHousehold(t, householdPolicy)
	h.alice.save("/share/rule", "effect=deny&everyone&read&topics=health/Alice/%23").is(http.StatusUnprocessableEntity, "reaches none of your topics")
	h.alice.do(http.MethodPut, "/api/v1/policies", typo, "If-Match", "*").is(http.StatusUnprocessableEntity, "reaches none of your topics", `"line":3`)
	h.WriteFile("policies/owners/alice.yaml", typo)
	h.Reload()
	h.alice.share("person=bob&entity=heart").is(http.StatusSeeOther) // an old one holds nothing up
}

func TestConsoleTellsOfASensorThatDoesNotDecode(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, householdPolicy)
	h.home.Publish(householdPhone, `{"lat":`) // no condition reads this one
	h.alice.get("/").is(http.StatusOK).lacks("cannot be read")
	h.home.Publish(consoleHeart, `{"bpm":17`)
	h.alice.get("/").is(http.StatusOK, "Heart rate sent something that cannot be read")
}

func TestConsoleActivityNamesOnlyTheOperatorsRulesThatTouchTheOwner(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, householdPolicy)
	h.WriteFile("policies/more.yaml", `policies: {damp_watch: {data: climate, when: 'requester.name == "landlord"'}}`)
	h.Reload()
	h.alice.waitFor("/activity", "The operator added a rule: landlord can see your climate.")
	bob := consoleLogin(t, h.Server, "bob")
	bob.waitFor("/activity", "The operator’s rules were changed.").lacks("landlord", "damp")
	bob.get("/api/v1/activity").is(http.StatusOK).lacks("landlord", "damp")

	h.home.Publish("zigbee/room1", `{"t":21}`)
	h.WriteFile("policies/more.yaml", `policies: {}`)
	h.Reload()
	h.alice.waitFor("/activity", "The operator removed a rule about your data: landlord can see your climate.")
	bob.get("/api/v1/activity").is(http.StatusOK).lacks("landlord", "damp")
}

func TestSharedListsWhatIsReceivedAndNoMore(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, householdPolicy)
	h.alice.save("/share/rule", "person=bob&entity=position&read&for=date&date=2999-01-01&step.0.kind=zone&step.0.0=11.111&step.0.1=22.222&step.0.2=500").is(http.StatusSeeOther)
	api := newAPIClient(t, h.Server)
	api.call("bob", "GET /api/v1/shared", "").is(http.StatusOK, `"topic":"`+householdPhone, `"owner":"alice"`, `"until":"2999-01-02T00:00:00`).lacks("heart", "11.111")
	api.call("carol", "GET /api/v1/shared", "").is(http.StatusOK, `"shared":[]`)
	api.call("", "GET /api/v1/shared", "").is(http.StatusUnauthorized)
	h.alice.get("/activity?show=read").is(http.StatusOK, "Nothing to show")

	study := h.Connect("study").Subscribe("$purpose/research/health/+/heart")
	h.home.Publish(consoleHeart, `{"bpm":88,"note":"private"}`)
	received := fmt.Sprintf(`"topic":%q,"subscribe":"$purpose/research/health/+/heart"`, study.Next().Topic)
	api.call("study", "GET /api/v1/shared", "").is(http.StatusOK, received, `"purposes":["research"]`).lacks("alice")
	consoleLogin(t, h.Server, "study").get("/shared").is(http.StatusOK, "not named", "bpm 88").lacks("alice", "private")
	consoleLogin(t, h.Server, "study").get("/shared?q=alice").is(http.StatusOK, "Nothing matches")
	consoleLogin(t, h.Server, "bob").get("/shared").is(http.StatusOK, "From alice", "latitude 48.7451").lacks("11.111")
	h.alice.waitFor("/people", "bob Last got something")
}
