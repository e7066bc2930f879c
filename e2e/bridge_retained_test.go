package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func retainAtQoS0(t *testing.T, c *testkit.Client, topic, payload string) {
	t.Helper()
	if err := c.Send(testkit.Message{Topic: topic, Payload: payload, Retain: true}); err != nil {
		t.Fatal(err)
	}
}

func TestBridgeCarriesRetainedMessagesAndTheirClearing(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "")
		remote := bridgeRemote(t, m)
		remote.Retain("home/earlier", "1")
		s := serveBridged(t, m.Address, protocol)
		local := s.Connect("alice")
		awaitBridgeRetained(t, s.Address, "alice", "home/earlier", "1")

		remote.Retain("home/far", "2")
		local.Retain("home/near", "3")
		awaitBridgeRetained(t, s.Address, "alice", "home/far", "2")
		awaitBridgeRetained(t, m.Address, "", "home/near", "3")

		local.Retain("home/far", "")
		remote.Retain("home/near", "")
		awaitBridgeRetained(t, m.Address, "", "home/far", "")
		awaitBridgeRetained(t, s.Address, "alice", "home/near", "")

		local.Subscribe("home/earlier").Expect("home/earlier", "1")
		for range 2 {
			remote.Retain("home/earlier", "1")
			local.Expect("home/earlier", "1")
		}
	})
}

func TestBridgeReplayIsNotANewDelivery(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "log_type all")
		line := newBridgeLine(t, m.Address)
		s := serveBridged(t, line.address, protocol)
		options := testkit.Options{User: "alice", ClientID: "phone", Persistent: true}
		local, remote := testkit.Connect(t, s.Address, options).Subscribe("home/#"), bridgeRemote(t, m)
		const many = 50 // more than Mosquitto has in flight at once
		for i := range many {
			remote.Retain(fmt.Sprint("home/far/", i), "1")
			local.Expect(fmt.Sprint("home/far/", i), "1")
		}
		local.Retain("home/near", "2")
		local.Expect("home/near", "2")
		awaitBridgeRetained(t, m.Address, "", "home/near", "2")

		awaitBridgeIdle(t, m)
		line.outage(s, func() { remote.Retain("home/far/0", "changed") })
		local.Expect("home/far/0", "changed")
		expectBridgeSilence(remote, local)

		local.Close()
		s.Restart()
		s.WaitLog("upstream connected")
		local = testkit.Connect(t, s.Address, options)
		remote.Publish("home/last", "1")
		got := local.Next()
		if got.Topic == "home/marker" { // the client may have left before acknowledging it
			got = local.Next()
		}
		if got.Topic != "home/last" {
			t.Errorf("after a restart, %s was delivered again", got.Topic)
		}
	})
}

func TestBridgeRetainedChangesDuringAnOutage(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "log_type all")
		line := newBridgeLine(t, m.Address)
		s := serveBridged(t, line.address, protocol)
		local, remote := s.Connect("alice"), bridgeRemote(t, m)
		for _, name := range []string{"cleared-here", "cleared-there", "cleared-at-qos1", "changed-there", "both", "kept"} {
			remote.Retain("home/"+name, "old")
			awaitBridgeRetained(t, s.Address, "alice", "home/"+name, "old")
		}
		local.Retain("home/ours", "old")
		m.WaitLog("Sending PUBLISH to mqttguard-", "'home/ours'")
		local.Subscribe("home/marker")
		expectBridgeSilence(remote, local)

		// Mosquitto queues nothing at QoS 0, so only the replay can tell of these.
		line.outage(s, func() {
			retainAtQoS0(t, remote, "home/cleared-there", "")
			retainAtQoS0(t, remote, "home/ours", "")
			retainAtQoS0(t, remote, "home/changed-there", "new")
			remote.Retain("home/cleared-at-qos1", "")
			remote.Retain("home/both", "theirs")
			retainAtQoS0(t, local, "home/cleared-here", "")
			local.Retain("home/both", "ours")
		})
		for _, want := range [][2]string{
			{"cleared-there", ""}, {"ours", ""}, {"cleared-here", ""}, {"cleared-at-qos1", ""},
			{"changed-there", "new"}, {"both", "ours"}, {"kept", "old"},
		} {
			awaitBridgeRetained(t, s.Address, "alice", "home/"+want[0], want[1])
			awaitBridgeRetained(t, m.Address, "", "home/"+want[0], want[1])
		}
	})
}

// awaitBridgeComparison returns once an outage has made mqttguard compare the two
// sides' retained messages, which it shows by clearing a witness.
func awaitBridgeComparison(t *testing.T, s *testkit.Server, line *bridgeLine, m *testkit.MosquittoServer) {
	t.Helper()
	local, remote := s.Connect("alice").Subscribe("home/witness"), bridgeRemote(t, m)
	remote.Retain("home/witness", "1")
	local.Expect("home/witness", "1")
	awaitBridgeIdle(t, m)
	line.outage(s, func() { retainAtQoS0(t, remote, "home/witness", "") })
	local.Expect("home/witness", "")
}

func TestBridgeKeepsRetainedMessagesThatTheUpstreamLostOrNeverTook(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		acl := testkit.Dir(t, map[string]string{"acl": "topic home/lost\ntopic home/witness\ntopic write home/unreadable\n"})
		m := testkit.Mosquitto(t, "log_type all\nacl_file "+acl+"/acl")
		line := newBridgeLine(t, m.Address)
		s := serveBridged(t, line.address, protocol)
		bridgeRemote(t, m).Retain("home/lost", "1")
		awaitBridgeRetained(t, s.Address, "alice", "home/lost", "1")

		line.outage(s, m.Restart)
		local := s.Connect("alice")
		local.Retain("home/unreadable", "1")
		local.Retain("home/refused", "1")
		awaitBridgeComparison(t, s, line, m)
		for _, topic := range []string{"home/lost", "home/unreadable", "home/refused"} {
			awaitBridgeRetained(t, s.Address, "alice", topic, "1")
		}
	})
}

func TestBridgeKeepsRetainedMessagesThatAReplayLeavesOut(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "max_queued_messages 20\nlog_type all")
	line := newBridgeLine(t, m.Address)
	s := serveBridged(t, line.address, "3.1.1")
	local, remote := s.Connect("alice").Subscribe("home/many/#"), bridgeRemote(t, m)
	const many = 100
	for i := range many {
		remote.Retain(fmt.Sprint("home/many/", i), "1")
		local.Next()
	}
	awaitBridgeComparison(t, s, line, m)
	if !strings.Contains(m.Log(), "messages are being dropped") {
		t.Fatal("Mosquitto did not cut the replay short")
	}
	fresh := s.Connect("alice").Subscribe("home/many/#")
	for range many {
		fresh.Next()
	}
	if got, ok := local.Poll(100 * time.Millisecond); ok {
		t.Errorf("%s was delivered again, as %q", got.Topic, got.Payload)
	}
}
