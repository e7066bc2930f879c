package e2e

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestBridgeCarriesEachMessageOnce(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "")
		s := serveBridged(t, m.Address, protocol,
			`topics: [{filter: "home/+/lamp", qos: 2}, {filter: "home/hall/#"}, {filter: "home/hall/lamp"}, {filter: home/marker}]`)
		local, remote := s.Connect("alice").Subscribe("home/#"), bridgeRemote(t, m).Subscribe("home/#")

		for qos := range byte(3) {
			for _, from := range []*testkit.Client{local, local, remote, remote, local} {
				if err := from.Send(testkit.Message{Topic: "home/hall/lamp", Payload: "on", QoS: qos}); err != nil {
					t.Fatal(err)
				}
				for _, to := range []*testkit.Client{local, remote} {
					if got := to.Expect("home/hall/lamp", "on"); got.QoS != qos {
						t.Errorf("sent at QoS %d, received at %d", qos, got.QoS)
					}
				}
			}
		}
		remote.Publish("home/attic/fan", "not bridged")
		remote.Expect("home/attic/fan", "not bridged")
		expectBridgeSilence(remote, local)
		remote.Expect("home/marker", "end")
		expectBridgeSilence(local, remote)
	})
}

func TestBridgeKeepsToDirections(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "")
		s := serveBridged(t, m.Address, protocol,
			`topics: [{filter: home/in, direction: in}, {filter: home/out, direction: out, qos: 0}]`)
		local, remote := s.Connect("alice"), bridgeRemote(t, m)

		local.Subscribe("home/#")
		remote.Publish("home/out", "wrong way")
		remote.Publish("home/in", "1")
		local.Expect("home/in", "1")

		remote.Subscribe("home/#")
		local.Publish("home/in", "wrong way")
		local.Publish("home/out", "2")
		if got := remote.Expect("home/out", "2"); got.QoS != 0 {
			t.Errorf("QoS = %d, want the filter's 0", got.QoS)
		}
	})
}

func TestBridgeKeepsProperties(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	s := serveBridged(t, m.Address, "5")
	local, remote := s.Connect("alice").Subscribe("home/in"), bridgeRemote(t, m).Subscribe("home/out")
	properties := map[string]string{"unit": "°C"}
	for _, way := range []struct {
		topic    string
		from, to *testkit.Client
	}{{"home/out", local, remote}, {"home/in", remote, local}} {
		if err := way.from.Send(testkit.Message{Topic: way.topic, Payload: "21", QoS: 1, Properties: properties}); err != nil {
			t.Fatal(err)
		}
		if got := way.to.Expect(way.topic, "21"); !maps.Equal(got.Properties, properties) {
			t.Errorf("%s: properties = %v", way.topic, got.Properties)
		}
	}
}

func TestBridgedMessagesAreDecidedAndFeedContext(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "")
		s := serveBridged(t, m.Address, protocol)
		bob, mallory, remote := s.Connect("bob").Subscribe("#"), s.Connect("mallory").Subscribe("#"), bridgeRemote(t, m)

		remote.Publish("home/heart", "87.5")
		remote.Publish("home/position", "garden")
		remote.Publish("home/heart", "171")
		remote.Publish("home/position", "stairs")
		bob.Expect("home/heart", "90")
		bob.Expect("home/heart", "170")
		bob.Expect("home/position", "stairs")
		if got, ok := mallory.Poll(0); ok {
			t.Errorf("a stranger received %s", got.Topic)
		}

		remote.Subscribe("home/#")
		if mallory.Send(testkit.Message{Topic: "home/heart", Payload: "0", QoS: 1}) == nil {
			t.Error("a stranger's write was accepted")
		}
		expectBridgeSilence(s.Connect("alice"), remote)
	})
}

func TestBridgeCarriesWills(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "")
		s := serveBridged(t, m.Address, protocol)
		local, remote := s.Connect("alice").Subscribe("home/#"), bridgeRemote(t, m).Subscribe("home/#")
		for topic, address := range map[string]string{"home/near": s.Address, "home/far": m.Address} {
			will := &testkit.Message{Topic: topic, Payload: "offline", QoS: 1, Retain: true}
			testkit.Connect(t, address, testkit.Options{User: "alice", Will: will}).Drop()
			local.Expect(topic, "offline")
			remote.Expect(topic, "offline")
			awaitBridgeRetained(t, s.Address, "alice", topic, "offline")
			awaitBridgeRetained(t, m.Address, "", topic, "offline")
		}
	})
}

func TestBridgeAsRequester(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "log_type all")
		line := newBridgeLine(t, m.Address)
		s := serveBridged(t, line.address, protocol, "as: cloud")
		local, remote := s.Connect("alice"), bridgeRemote(t, m).Subscribe("#")

		local.Publish("home/position", "garden")
		local.Retain("home/heart", "87.5")
		remote.Expect("home/heart", "90")

		local.Subscribe("home/#").Expect("home/heart", "87.5")
		remote.Publish("home/door", "open")
		remote.Retain("home/setpoint", "40")
		local.Expect("home/setpoint", "25")

		// Neither replay equals what is held here, yet neither is news.
		awaitBridgeIdle(t, m)
		line.outage(s, func() {})
		remote.Publish("home/setpoint", "20")
		local.Expect("home/setpoint", "20")
		if got := bridgeRetained(t, s.Address, "alice", "home/heart"); got != "87.5" {
			t.Errorf("the owner's retained value became %q", got)
		}
	})
}

func TestBridgeDropsSubscriptionsThatAreNoLongerConfigured(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "log_type all")
		s := serveBridged(t, m.Address, protocol, `topics: [{filter: "home/hall/#"}]`)
		config, err := os.ReadFile(filepath.Join(s.Dir, "mqttguard.yaml"))
		if err != nil {
			t.Fatal(err)
		}
		s.Stop()
		offset := len(m.Log())
		s.WriteFile("mqttguard.yaml", strings.Replace(string(config), "home/hall/#", "home/#", 1))
		s.Restart()
		s.WaitLog("upstream connected", "resumed=true")
		m.WaitLogAfter(offset, "\thome/hall/#")

		local, remote := s.Connect("alice").Subscribe("home/#"), bridgeRemote(t, m)
		remote.Publish("home/hall/lamp", "on")
		local.Expect("home/hall/lamp", "on")
		expectBridgeSilence(remote, local)
	})
}
