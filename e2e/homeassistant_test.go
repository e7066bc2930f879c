package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const (
	bridgeState = "zigbee2mqtt/bridge/state"
	online      = `{"state":"online"}`
)

// An announcement is Zigbee2MQTT's discovery message for one field of a device.
type announcement struct{ topic, payload string }

func announce(component, address, object, device string) announcement {
	return announcement{
		fmt.Sprintf("homeassistant/%s/%s/%s/config", component, address, object),
		fmt.Sprintf(`{"availability":[{"topic":%q},{"topic":"zigbee2mqtt/%s/availability"}],"availability_mode":"all",`+
			`"state_topic":"zigbee2mqtt/%[2]s","unique_id":"%s_%s_zigbee2mqtt"}`, bridgeState, device, address, object),
	}
}

// receivedSoFar returns all that is on its way to a subscriber of bridgeState, by topic.
func receivedSoFar(z2m, subscriber *testkit.Client) map[string]string {
	const mark = `{"state":"online","mark":true}`
	z2m.Publish(bridgeState, mark)
	got := map[string]string{}
	for m := subscriber.Next(); m.Payload != mark; m = subscriber.Next() {
		got[m.Topic] = m.Payload
	}
	return got
}

func TestAGuestsHomeAssistantFromDiscoveryToRemoval(t *testing.T) {
	var (
		hallLight   = announcement{"homeassistant/light/0x01/light/config", `{"~":"zigbee2mqtt/hall/light","stat_t":"~","cmd_t":"~/set"}`}
		bathLight   = announce("light", "0x02", "light", "bath/light")
		temperature = announce("sensor", "0x03", "temperature", "hall/sensor")
		occupancy   = announce("binary_sensor", "0x03", "occupancy", "hall/sensor")
		bedLight    = announce("light", "0x04", "light", "bedroom/light")
		lock        = announce("lock", "0x05", "lock", "front door")
	)
	s := exampleServer(t, "zigbee2mqtt", "zigbee2mqtt", "homeassistant", "guest")
	z2m := s.Connect("zigbee2mqtt").Subscribe("zigbee2mqtt/+/+/set/#", "homeassistant/status")
	expect := func(when string, subscriber *testkit.Client, want map[string]string) {
		t.Helper()
		if diff := cmp.Diff(want, receivedSoFar(z2m, subscriber)); diff != "" {
			t.Fatalf("%s (-want +got):\n%s", when, diff)
		}
	}
	z2m.Retain(bridgeState, online)
	z2m.Retain("zigbee2mqtt/bridge/devices", `[{"friendly_name":"bedroom/light"}]`)
	for _, a := range []announcement{hallLight, bathLight, temperature, occupancy, bedLight, lock} {
		z2m.Retain(a.topic, a.payload)
	}
	for _, device := range []string{"hall/light", "hall/sensor", "bedroom/light", "front door"} {
		z2m.Retain("zigbee2mqtt/"+device+"/availability", online)
	}

	login := testkit.Options{
		User: "guest", ClientID: "her-home-assistant", Version: testkit.MQTT311, Persistent: true,
		Will: &testkit.Message{Topic: "homeassistant/status", Payload: "offline"},
	}
	guest := testkit.Connect(t, s.Address, login).Subscribe("homeassistant/+/+/config", "homeassistant/+/+/+/config", "zigbee2mqtt/#")
	discovered := map[string]string{hallLight.topic: hallLight.payload, bathLight.topic: bathLight.payload, temperature.topic: temperature.payload}
	maps.Copy(discovered, map[string]string{bridgeState: online, "zigbee2mqtt/hall/light/availability": online, "zigbee2mqtt/hall/sensor/availability": online})
	expect("discovery", guest, discovered)

	guest.Publish("homeassistant/status", "online")
	z2m.Expect("homeassistant/status", "online")
	z2m.Publish("zigbee2mqtt/hall/light", `{"brightness":80,"linkquality":99,"state":"OFF"}`)
	z2m.Publish("zigbee2mqtt/hall/sensor", `{"battery":90,"occupancy":true,"temperature":21.4}`)
	z2m.Publish("zigbee2mqtt/bedroom/light", `{"state":"ON"}`)
	z2m.Publish("zigbee2mqtt/front door", `{"state":"UNLOCK"}`)
	expect("states", guest, map[string]string{"zigbee2mqtt/hall/light": `{"brightness":80,"state":"OFF"}`, "zigbee2mqtt/hall/sensor": `{"temperature":21.4}`})

	guest.Retain("zigbee2mqtt/hall/light/set", "ON")
	guest.Retain(bedLight.topic, "")
	guest.Publish("zigbee2mqtt/bedroom/light/set", "ON")
	guest.Publish("zigbee2mqtt/hall/light/set", `{"state":"ON","brightness":254,"transition":1}`)
	z2m.Expect("zigbee2mqtt/hall/light/set", `{"state":"ON","brightness":200}`)

	for _, removed := range []announcement{hallLight, occupancy, lock} {
		z2m.Retain(removed.topic, "")
	}
	expect("removal", guest, map[string]string{hallLight.topic: ""})

	guest.Close()
	z2m.Retain(bedLight.topic, "")
	z2m.Retain(bathLight.topic, "")
	s.Restart()
	z2m = s.Connect("zigbee2mqtt")
	expect("removal while she was away, across a restart", testkit.Connect(t, s.Address, login), map[string]string{bathLight.topic: ""})
	expect("what is left", s.Connect("homeassistant").Subscribe("homeassistant/#", bridgeState), map[string]string{temperature.topic: temperature.payload, bridgeState: online})
}

func TestAClearingCrossesABridgeWithWhatItClears(t *testing.T) {
	upstream := testkit.Mosquitto(t, "")
	s := testkit.Serve(t, map[string]string{
		"mqttguard.yaml": testkit.Config + "upstream: {url: 'tcp://" + upstream.Address + "', topics: [filter: 'ha/#']}\n",
		"passwd":         testkit.Passwords("guest"),
		"policies/test.yaml": `
entities:
  lamps: {topics: "lamp/+", owner: alice}
  discovery: {topics: "ha/+", owner: alice, format: ha-discovery}
policies:
  hall: {topics: lamp/hall}
  discover: {entities: discovery, when: readable(payload.state_topic)}`,
	})
	device, guest := testkit.Connect(t, upstream.Address, testkit.Options{}), s.Connect("guest").Subscribe("ha/#")
	device.Retain("ha/hall", `{"stat_t":"lamp/hall"}`)
	guest.Expect("ha/hall", `{"stat_t":"lamp/hall"}`)
	device.Retain("ha/bed", `{"stat_t":"lamp/bed"}`)
	device.Retain("ha/bed", "")
	device.Retain("ha/hall", "")
	guest.Expect("ha/hall", "")
}

func TestKindsInsideAMessageOnEveryWayOut(t *testing.T) {
	const (
		topic, reading = "z/hall", `{"t":21.4,"occupancy":true,"battery":90}`
		rules          = `
entities:
  sensor: {topics: z/hall, owner: alice, data: upkeep, fields: {presence: [occupancy], climate: [t]}}
policies:
  everything: {entities: sensor, access: [read, write], when: requester.name == "bob"}
  fan: {data: climate, when: 'sensor("z/hall").t > 30'}
  no_presence: {data: presence, effect: deny, access: [read, write]}
`
	)
	s := testkit.Serve(t, map[string]string{
		"mqttguard.yaml":     testkit.Config + "http: {address: '127.0.0.1:0'}\n",
		"passwd":             testkit.Passwords("alice", "bob"),
		"policies/test.yaml": rules,
	})
	api, alice := newAPIClient(t, s), s.Connect("alice")
	awayLogin := testkit.Options{User: "bob", ClientID: "away", Persistent: true}
	testkit.Connect(t, s.Address, awayLogin).Subscribe(topic).Close()
	bob, member := s.Connect("bob").Subscribe(topic), s.Connect("bob").Subscribe("$share/g/"+topic)
	owner := s.Connect("alice").Subscribe("$share/g/" + topic)

	alice.Retain(topic, reading)
	owner.Expect(topic, reading)
	for _, reader := range []*testkit.Client{bob, member, s.Connect("bob").Subscribe(topic)} {
		reader.Expect(topic, `{"t":21.4,"battery":90}`)
	}
	api.call("bob", "GET /api/v1/values/"+topic, "").is(http.StatusOK, `{"t":21.4,"battery":90}`)
	api.call("alice", "POST /api/v1/explain", `{"requester":"bob","topic":"z/hall"}`, "Content-Type", "application/json").is(http.StatusOK, `"kind":"presence"`)
	api.call("alice", "POST /api/v1/explain", `{"requester":"bob","topic":"z/hall","access":"history"}`, "Content-Type", "application/json").is(http.StatusOK, `"decision":"denied"`)
	testkit.Eventually(t, "the kinds in the activity record", func() bool {
		return strings.Contains(api.call("alice", "GET /api/v1/activity?requester=bob", "").body, "gets climate (everything), upkeep (everything); not presence")
	})

	if bob.Send(testkit.Message{Topic: topic, Payload: `{"t":5,"occupancy":false}`, QoS: 1}) == nil {
		t.Error("a write with a denied part is accepted")
	}
	alice.Subscribe(topic).Expect(topic, reading)
	bob.Publish(topic, `{"battery":5}`)
	alice.Expect(topic, `{"battery":5}`)

	// What waits in a queue gains no kind that is granted later, and loses one that is denied.
	s.WriteFile("policies/test.yaml", strings.Replace(rules, "no_presence: {data: presence", "no_upkeep: {data: upkeep", 1))
	s.Restart()
	away, alice := testkit.Connect(t, s.Address, awayLogin), s.Connect("alice")
	away.Expect(topic, `{"t":21.4}`)
	alice.Publish(topic, `{"t":21.4,"occupancy":tr`)
	s.WaitLog("a sensor does not decode")
	alice.Publish(topic, reading)
	away.Expect(topic, `{"t":21.4,"occupancy":true}`)
}
