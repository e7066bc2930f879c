package e2e

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func sendAt(t *testing.T, c *testkit.Client, qos byte, topic, payload string) {
	t.Helper()
	if err := c.Send(testkit.Message{Topic: topic, Payload: payload, QoS: qos}); err != nil {
		t.Fatal(err)
	}
}

// expectQoS0Survives sends 100 good messages at QoS 0, and after every tenth one
// on which the upstream hangs up. All the good ones arrive, once each.
func expectQoS0Survives(t *testing.T, s *testkit.Server, remote *testkit.Client, bad func(round int) (topic, payload string)) {
	t.Helper()
	local := s.Connect("alice")
	if err := remote.TrySubscribe("home/n", 0); err != nil {
		t.Fatal(err)
	}
	for n := range 100 {
		if n%10 == 5 {
			topic, payload := bad(n / 10)
			sendAt(t, local, 0, topic, payload)
		}
		sendAt(t, local, 0, "home/n", strconv.Itoa(n))
	}
	for n := range 100 {
		remote.Expect("home/n", strconv.Itoa(n))
	}
	s.WaitLog("upstream message skipped", "end the connection")
	awaitBridgeMetric(t, s, "mqttguard_upstream_skipped_total 10")
	awaitBridgeMetric(t, s, "mqttguard_upstream_sent_total 100")
}

func TestBridgeFindsTheQoS0MessageThatMosquittoHangsUpOn(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "max_packet_size 1000")
	s := serveBridged(t, m.Address, "3.1.1")
	expectQoS0Survives(t, s, bridgeRemote(t, m), func(int) (string, string) { return "home/n", strings.Repeat("x", 2000) })
}

func TestBridgeFindsTheQoS0MessageThatNATSHangsUpOn(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, 1)[0]
	s := serveBridged(t, nats.mqtt, "3.1.1", `topics: [{filter: "home/#", direction: out}]`)
	remote := testkit.Connect(t, nats.mqtt, testkit.Options{Version: testkit.MQTT311})
	expectQoS0Survives(t, s, remote, func(round int) (string, string) { return fmt.Sprint("home/room ", round), "" })
}

func TestBridgeReleasesQoS2BeforeItSendsMore(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "max_inflight_bytes 500")
	line := newBridgeLine(t, m.Address)
	s := serveBridged(t, line.address, "5", `topics: [{filter: "#", qos: 2}]`)
	local, remote := s.Connect("alice"), bridgeRemote(t, m)
	if err := remote.TrySubscribe("home/n", 0); err != nil { // the limit holds for what it sends too
		t.Fatal(err)
	}
	payload := func(n int) string {
		if n%10 == 0 {
			return fmt.Sprintf("%1000d", n)
		}
		return strconv.Itoa(n)
	}
	line.outage(s, func() {
		for n := range 30 {
			sendAt(t, local, 2, "home/n", payload(n))
		}
	})
	for n := range 30 {
		remote.Expect("home/n", payload(n))
	}
	s.WaitLog("upstream lost", "quota exceeded")
	awaitBridgeMetric(t, s, "mqttguard_upstream_backlog_messages 0")
	awaitBridgeMetric(t, s, "mqttguard_upstream_sent_total 30")
}

func TestBridgeKeepsToTheMaximumQoS(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "max_qos 1\nlog_type all")
	s := serveBridged(t, m.Address, "5", `topics: [{filter: "home/#", qos: 2}]`)
	m.WaitLog("\thome/# (QoS 1)")
	local, remote := s.Connect("alice").Subscribe("home/in"), bridgeRemote(t, m)
	if err := remote.TrySubscribe("home/out", 1); err != nil {
		t.Fatal(err)
	}
	sendAt(t, local, 2, "home/out", "1")
	remote.Expect("home/out", "1")
	remote.Publish("home/in", "2")
	local.Expect("home/in", "2")
}

func TestBridgeDropsTheRetainFlagForABrokerWithoutIt(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "retain_available false")
		s := serveBridged(t, m.Address, protocol, `topics: [{filter: "home/#", qos: 2}]`)
		local, remote := s.Connect("alice"), bridgeRemote(t, m).Subscribe("home/#")
		for _, qos := range []byte{2, 1, 2} {
			if err := local.Send(testkit.Message{Topic: "home/lamp", Payload: "on", QoS: qos, Retain: true}); err != nil {
				t.Fatal(err)
			}
			if got := remote.Expect("home/lamp", "on"); got.QoS != qos {
				t.Errorf("sent at QoS %d, received at %d", qos, got.QoS)
			}
		}
		awaitBridgeMetric(t, s, "mqttguard_upstream_skipped_total 0")
		awaitBridgeRetained(t, s.Address, "alice", "home/lamp", "on")
	})
}
