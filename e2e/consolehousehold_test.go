package e2e

import (
	"net/http"
	"strings"
	"testing"
)

// householdWith adds entities and policies.
func householdWith(t *testing.T, entities, policies string) *household {
	t.Helper()
	return newHousehold(t, strings.Replace(householdPolicy, "entities:\n", "entities:\n"+entities, 1)+policies)
}

func TestConsoleRemembersAnEmergencyAsItWas(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, strings.Replace(householdPolicy, "  emergency_access:", "  #", 1))
	carol := h.Connect("carol").Subscribe("#")
	rule := func(text string) {
		h.alice.do(http.MethodPut, "/api/v1/policies", "owner: alice\npolicies: {help: {"+text+"}}", "If-Match", "*").is(http.StatusNoContent)
	}
	rule("data: location")
	h.expect(carol, householdPhone, householdPlace, householdPlace)
	rule("data: location, when: situation.emergency")
	h.alice.waitFor("/activity", "1 received in full").lacks("saw your exact")

	h.home.Publish(consoleHeart, `{"bpm":170}`)
	h.expect(carol, householdPhone, householdPlace, householdPlace)
	rule("data: heart_rate, effect: deny")
	h.alice.waitFor("/activity", "carol saw your exact position during an emergency")
	h.alice.get("/api/v1/activity").is(http.StatusOK, `"exact_during":`)
}

func TestConsoleAnnouncesGrantsOnTopicsThatHaveSentNothing(t *testing.T) {
	t.Parallel()
	for _, grant := range []string{
		`entities: rooms, when: ['requester.name == "bob"', 'topic.room == "attic"']`,
		`entities: rooms, when: ['requester.name == "bob"', 'message.topic endsWith "/attic"']`,
		`entities: rooms, when: requester.name == topic.room`,
		`topics: "rooms/alice/{requester}"`,
		`entities: arrivals`,
	} {
		h := householdWith(t, `  rooms: {topics: ["rooms/{user}/{room}"], owner: "{user}"}
  arrivals: {topics: ["owntracks/{user}/#"], owner: "{user}"}
`, "  later: {"+grant+"}\n")
		name := "Your rooms"
		if strings.Contains(grant, "arrivals") {
			name = "Your arrivals"
		}
		h.alice.get("/people").is(http.StatusOK, name+" Gets the exact values")
		h.alice.get("/share").is(http.StatusOK, "Later").lacks("No effect")
		h.home.Publish("rooms/alice/hall", "21")
		if name == "Your rooms" {
			h.alice.get("/people").is(http.StatusOK, "A part of your rooms that has sent nothing yet")
			others := "Only you get this"
			if strings.Contains(grant, "== topic.room") { // a certificate could be made out to "hall"
				others = "Anyone whose name fits"
			} else if strings.Contains(grant, "{requester}") {
				others = "hall Stop sharing"
			}
			h.alice.get("/?topic=rooms/alice/hall").is(http.StatusOK, others)
		}
	}
}

func TestConsoleProposesAReductionThatDeliversInEveryFormat(t *testing.T) {
	t.Parallel()
	h := householdWith(t, `  tracker: {topics: [gps], owner: alice, data: location, pattern: "{lat},{lon},{alt}"}
  weather: {topics: [weather], owner: alice, pattern: "{t};{rh}"}
  scale: {topics: [scale], owner: alice, format: senml}
  plugs: {topics: ["plugs/+"], owner: alice}
`, "")
	const pack, room, plug = `[{"bn":"dev:","n":"weight","v":71.3},{"n":"fat","v":22}]`, `{"battery":90,"t":21.4}`, `{"linkquality":9,"power":87}`
	for topic, payload := range map[string]string{"weather": "21.4;48", "scale": pack, "plugs/a": room, "plugs/b": plug} {
		h.home.Publish(topic, payload)
	}
	bob := h.Connect("bob").Subscribe("#")
	h.alice.share("person=bob&entity=tracker&entity=weather&entity=scale&entity=plugs").is(http.StatusSeeOther) // the tracker has sent nothing
	h.expect(bob, "gps", "48.7451,9.1066,412", "48.74344,9.11013,412")
	h.expect(bob, "weather", "21.4;48", "21;50")
	h.expect(bob, "scale", pack, `[{"n":"dev:weight","v":70}]`)
	h.expect(bob, "plugs/a", room, `{"t":21}`)
	h.expect(bob, "plugs/b", plug, `{"power":90}`)
	h.alice.get("/?topic=gps").is(http.StatusOK, "with altitude as sent")
	h.alice.get("/?topic=scale").is(http.StatusOK, "weight 70", "Hidden: fat")

	h.alice.do(http.MethodPut, "/api/v1/policies", "owner: alice\npolicies: {p: {entities: tracker, constraints: [drop: [alt]]}}", "If-Match", "*").is(http.StatusNoContent)
	h.alice.get("/?topic=gps").is(http.StatusOK, "Held back", "one line of text")
}

func TestWhyShowsWhatIsDeliveredAsFields(t *testing.T) {
	t.Parallel()
	h := householdWith(t, "", "  warmth: {entities: zigbee, constraints: [drop: [occupancy]]}\n")
	h.home.Publish("zigbee/hall", `{"humidity":48,"occupancy":true}`)
	page := h.alice.get("/why?requester=bob&topic=zigbee/hall").is(http.StatusOK, `{"humidity":48}`).page()
	if fields := page.all(".verdict")[0].all(".fields"); len(fields) != 1 || !strings.EqualFold(fields[0].text(), "humidity 48") {
		t.Errorf("the fields are not as delivered: %s", page.text())
	}
}

func TestWhyListsARuleOnceForAllKindsThatFareAlike(t *testing.T) {
	t.Parallel()
	h := householdWith(t, "", "  warmth: {data: [climate, upkeep], priority: 1}\n  guests: {entities: zigbee, when: 'requester.name == \"eve\"'}\n  never: {entities: zigbee, priority: 2, when: 'requester.name == \"dave\"'}\n")
	h.home.Publish("zigbee/hall", `{"t":21,"occupancy":true,"battery":90}`)
	page := h.alice.get("/why?requester=bob&topic=zigbee/hall").is(http.StatusOK, "For climate and upkeep · Warmth", "For presence · Guests", "zigbee data. Never ·")
	if n := strings.Count(page.text(), "Never ·"); n != 1 {
		t.Errorf("the rule is listed %d times", n)
	}
}

func TestConsoleNamesTheLoginsThatNeedNoRule(t *testing.T) {
	t.Parallel()
	h := householdWith(t, "  lock: {topics: [lock], owner: alice, things: [bob]}\n",
		"  audit: {entities: lock, priority: 2000, when: payload == 1, constraints: [throttle: {every: 1s}]}\n")
	for _, payload := range []string{"1", "2"} { // with and without the required rule deciding
		h.home.Publish("lock", payload)
		h.alice.get("/?topic=lock").is(http.StatusOK, "Your device: bob")
		h.alice.get("/people").is(http.StatusOK, "need no rule: bob (your lock)")
	}
}

func TestConsoleStopsWhileTheOwnersFileIsSuspended(t *testing.T) {
	t.Parallel()
	const open = "  open: {data: heart_rate, when: 'requester.name == \"bob\"'}\n"
	h := householdWith(t, "  shed: {topics: [shed], owner: alice}\n", open)
	h.alice.do(http.MethodPut, "/api/v1/policies", "owner: alice\npolicies: {stop_heart_for_bob: {entities: shed}}", "If-Match", "*").is(http.StatusNoContent)
	h.WriteFile("policies/main.yaml", householdPolicy+open)
	h.WaitLog("an owner's file is suspended")
	h.alice.waitFor("/share", "names something that is gone")
	bob := h.Connect("bob").Subscribe("#")
	h.expect(bob, consoleHeart, `{"bpm":61}`, `{"bpm":61}`)

	h.alice.post("/stop", "who=bob&on="+consoleHeart).is(http.StatusSeeOther)
	h.alice.get("/people").is(http.StatusOK, "Stopped bob cannot see")
	h.alice.post("/stop", "lift=stop_heart_for_bob_2").is(http.StatusUnprocessableEntity, "correct it first")
	h.expect(bob, consoleHeart, `{"bpm":62}`, "")
	h.Restart()
	h.home, h.ops = h.Connect("alice"), h.Connect("ops")
	h.expect(h.Connect("bob").Subscribe("#"), consoleHeart, `{"bpm":63}`, "")
	if file := consoleOwnerFile(h.Server, "alice"); !strings.Contains(file, "entities: shed") {
		t.Errorf("her own rule is gone:\n%s", file)
	}
}

// An empty list tells as much as a full one: that there is no emergency, or that there is a stop.
func TestALookAtWhatIsSharedIsInTheOwnersActivity(t *testing.T) {
	t.Parallel()
	h := householdWith(t, "", `  racing: {data: heart_rate, when: ['requester.name == "bob"', payload.bpm > 100]}`)
	api := newAPIClient(t, h.Server)
	h.alice.post("/stop", "who=study&scope=all").is(http.StatusSeeOther)
	for _, reader := range []string{"ops", "carol", "bob", "study"} {
		api.call(reader, "GET /api/v1/shared", "").is(http.StatusOK, `"shared":[]`)
	}
	for _, reader := range []string{"carol", "bob", "study"} {
		h.alice.waitFor("/activity", reader+" Checked What you share with them")
	}
	h.alice.get("/activity").lacks("received in full")
	h.alice.get("/api/v1/activity?event=look").is(http.StatusOK, "carol").lacks("ops") // no rule is for ops
}

func TestConsoleShowsGrantsToNamesThatItHasNotSeen(t *testing.T) {
	t.Parallel()
	const standIn = "Anyone whose name fits"
	h := householdWith(t, "", `  own: {data: heart_rate, when: requester.name == topic.user or requester.name == entity.owner}`)
	h.alice.get("/people").is(http.StatusOK).lacks(standIn)
	h.home.Publish("zigbee/guest7", "1")
	h.WriteFile("policies/more.yaml", `policies:
  clinic: {data: heart_rate, when: requester.name startsWith "clinic-"}
  guests: {topics: "zigbee/{requester}"}`)
	h.Reload()
	h.alice.waitFor("/people", standIn).is(http.StatusOK, "For people whose name starts with", "clinic-", "guest7")
	h.alice.get("/?topic="+consoleHeart).is(http.StatusOK, standIn, "Possibly now For people whose name")
	h.alice.post("/stop", "who=&scope=all").is(http.StatusSeeOther)
	h.alice.get("/people").is(http.StatusOK).lacks(standIn)
}

func TestDevicesAreGivenDataByName(t *testing.T) {
	t.Parallel()
	h := newHousehold(t, householdPolicy)
	added := h.alice.post("/devices", "name=Hub&topic=zigbee/%23&topic=owntracks/alice/%2B").is(http.StatusOK, "zigbee/…", "owntracks/alice/(any name)")
	for _, page := range []consoleAnswer{added, h.alice.get("/devices").is(http.StatusOK, "Zigbee data")} {
		if strings.ContainsAny(page.text(), "#+") {
			t.Errorf("a wildcard is shown: %s", page.text())
		}
	}
}
