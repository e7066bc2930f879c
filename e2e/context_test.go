package e2e

import (
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const contextPolicies = `version: 1
requesters:
  doc: {attributes: {role: doctor}}
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}"}
  position: {topics: ["owntracks/{user}/phone"], owner: "{user}"}
  door: {topics: ["home/door"], owner: alice}
  notice: {topics: ["notice"], owner: alice}
situations:
  emergency: {when: 'sensor("health/{user}/heart").bpm > 150', hold: 1h}
policies:
  everyone: {entities: [notice]}
  help:
    entities: [heart, position]
    when: [requester.role == "doctor", situation.emergency]
  nearby:
    entities: [door]
    when: distance(sensor("owntracks/{requester}/phone").lat, sensor("owntracks/{requester}/phone").lon, 48.745, 9.106) < 200
`

func serveContext(t *testing.T, policies string) *testkit.Server {
	t.Helper()
	return testkit.Serve(t, map[string]string{
		"passwd":             testkit.Passwords("alice", "bob", "doc"),
		"policies/test.yaml": policies,
	})
}

// expectContextShares publishes as the owner, and checks whether the reader gets
// it. The reader may always read "notice", which shows that nothing else came.
func expectContextShares(owner, reader *testkit.Client, topic, payload string, shared bool) {
	owner.Publish(topic, payload)
	owner.Publish("notice", "after "+payload)
	if shared {
		reader.Expect(topic, payload)
	}
	reader.Expect("notice", "after "+payload)
}

func TestAnEmergencySurvivesARestart(t *testing.T) {
	t.Parallel()
	s := serveContext(t, contextPolicies)
	alice, bob, doc := s.Connect("alice"), s.Connect("bob"), s.Connect("doc").Subscribe("#")
	if err := bob.Send(testkit.Message{Topic: "health/alice/heart", Payload: `{"bpm":200}`, QoS: 1}); err == nil {
		t.Error("bob wrote alice's heart rate")
	}
	expectContextShares(alice, doc, "owntracks/alice/phone", "a denied write is no context", false)
	expectContextShares(alice, doc, "health/alice/heart", `{"bpm":70}`, false)
	expectContextShares(alice, doc, "health/alice/heart", `{"bpm":171}`, true)
	expectContextShares(alice, doc, "health/alice/heart", `{"bpm":72}`, true)
	bob.Publish("owntracks/bob/phone", "not bob's emergency")
	expectContextShares(alice, doc, "owntracks/alice/phone", "during the hold", true)
	s.WaitLog("situation changed", "situation=emergency", "key=alice", "state=true")
	if strings.Contains(s.Log(), "bpm") {
		t.Error("the log holds a payload")
	}

	s.Restart()
	alice, doc = s.Connect("alice"), s.Connect("doc").Subscribe("#")
	expectContextShares(alice, doc, "owntracks/alice/phone", "after a restart", true)

	s.WriteFile("policies/more.yaml", "version: 1\nrequesters: {carol: {kind: user}}\n")
	s.Reload()
	expectContextShares(alice, doc, "owntracks/alice/phone", "after a reload", true)

	s.WriteFile("policies/test.yaml", strings.Replace(contextPolicies, "150", "160", 1))
	s.Reload()
	expectContextShares(alice, doc, "owntracks/alice/phone", "under a new definition", false)
}

func TestASituationStartsAndEndsWithoutTraffic(t *testing.T) {
	t.Parallel()
	s := serveContext(t, strings.Replace(contextPolicies, "hold: 1h", "for: 200ms, hold: 200ms", 1))
	alice, doc := s.Connect("alice"), s.Connect("doc").Subscribe("owntracks/#", "notice")
	alice.Publish("health/alice/heart", `{"bpm":171}`)
	s.WaitLog("situation=emergency", "state=true")
	expectContextShares(alice, doc, "owntracks/alice/phone", "during", true)

	alice.Publish("health/alice/heart", `{"bpm":70}`)
	s.WaitLog("situation=emergency", "state=false")
	expectContextShares(alice, doc, "owntracks/alice/phone", "after", false)
}

func TestContextAboutTheRequester(t *testing.T) {
	t.Parallel()
	withoutNearby, _, _ := strings.Cut(contextPolicies, "  nearby:")
	s := serveContext(t, withoutNearby)
	alice, phone, bob := s.Connect("alice"), s.Connect("bob"), s.Connect("bob").Subscribe("home/#", "notice")
	phone.Retain("owntracks/bob/phone", `{"lat":48.7451,"lon":9.1066}`)
	expectContextShares(alice, bob, "home/door", "no policy", false)

	s.WriteFile("policies/test.yaml", contextPolicies)
	s.Reload()
	expectContextShares(alice, bob, "home/door", "a value from before the policy", true)

	phone.Publish("owntracks/bob/phone", `{"lat":48.8,"lon":9.1066}`)
	expectContextShares(alice, bob, "home/door", "far away", false)
	phone.Retain("owntracks/bob/phone", `{"lat":48.7451,"lon":9.1066}`)
	expectContextShares(alice, bob, "home/door", "back", true)
	phone.Retain("owntracks/bob/phone", "")
	expectContextShares(alice, bob, "home/door", "cleared", false)
}
