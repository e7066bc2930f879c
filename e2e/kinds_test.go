package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestAnUpstreamGetsOnlyTheKindsAndClearingsThatItMayRead(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		upstream := testkit.Mosquitto(t, "")
		line := newBridgeLine(t, upstream.Address)
		files := bridgeFiles(bridgeConfig("tcp://"+line.address, protocol, "as: cloud", "topics: [{filter: '#', direction: out}]"))
		files["policies/home.yaml"] = `
entities:
  sensors: {topics: "z/+", owner: alice, fields: {presence: [occupancy], climate: [t]}}
  lamps: {topics: "lamp/+", owner: alice}
  discovery: {topics: "ha/+", owner: alice, format: ha-discovery}
policies:
  hall: {topics: lamp/hall}
  climate: {data: climate}
  discover: {entities: discovery, when: readable(payload.state_topic)}`
		s := testkit.Serve(t, files)
		s.WaitLog("upstream connected")
		alice, remote := s.Connect("alice"), bridgeRemote(t, upstream).Subscribe("#")

		for _, pass := range []func(func()){func(send func()) { send() }, func(send func()) { line.outage(s, send) }} {
			pass(func() {
				alice.Retain("ha/bed", `{"stat_t":"lamp/bed"}`)
				alice.Retain("z/bed", `{"occupancy":true}`)
				alice.Retain("ha/hall", `{"stat_t":"lamp/hall"}`)
				alice.Retain("z/hall", `{"occupancy":true,"t":21}`)
				for _, topic := range []string{"ha/bed", "z/bed", "ha/hall", "z/hall"} {
					alice.Retain(topic, "")
				}
				alice.Publish("lamp/hall", "end")
			})
			remote.Expect("ha/hall", `{"stat_t":"lamp/hall"}`)
			remote.Expect("z/hall", `{"t":21}`)
			remote.Expect("ha/hall", "")
			remote.Expect("z/hall", "")
			remote.Expect("lamp/hall", "end")
			awaitBridgeMetric(t, s, "mqttguard_upstream_backlog_messages 0")
		}
	})
}

func TestAStopOfOneKindOutlastsTheOperatorsNewNames(t *testing.T) {
	t.Parallel()
	const (
		topic, reading = "z/alice/hall", `{"t":21,"occupancy":true}`
		rules          = `
entities:
  sensor: {topics: "z/{user}/+", owner: "{user}", fields: {presence: [occupancy], climate: [t]}}
  door: {topics: "door/{user}", owner: "{user}", data: presence}
policies: {for_bob: {topics: [z/#, door/#], when: requester.name == "bob"}}`
	)
	s := consoleServe(t, map[string]string{"policies/z.yaml": rules})
	s.Connect("alice").Retain(topic, reading)
	consoleLogin(t, s, "alice").post("/stop", "who=bob&kind=presence&on="+topic).is(http.StatusSeeOther)
	s.Connect("bob").Subscribe(topic).Expect(topic, `{"t":21}`)

	s.WriteFile("policies/z.yaml", strings.Replace(rules, "presence: [", "motion: [", 1))
	s.Restart()
	s.Connect("bob").Subscribe(topic).Expect(topic, `{"t":21}`)
	alice := consoleLogin(t, s, "alice")
	alice.get("/").is(http.StatusOK, "Only climate and the other details", "bob cannot see your presence.")
	alice.post("/stop", "lift=stop_presence_for_bob").is(http.StatusSeeOther)
	s.Connect("bob").Subscribe(topic).Expect(topic, reading)
}
