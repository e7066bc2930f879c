package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestBridgePrefixes(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "log_type all")
		line := newBridgeLine(t, m.Address)
		s := serveBridged(t, line.address, protocol,
			`topics: [{filter: "", local_prefix: home/bell, remote_prefix: gate}, {filter: "#", local_prefix: home/, remote_prefix: site/1/}]`)
		local, bob, remote := s.Connect("alice").Subscribe("home/#"), s.Connect("bob").Subscribe("#"), bridgeRemote(t, m).Subscribe("#")
		cross := func(from, to *testkit.Client, topic, renamed, payload string) {
			t.Helper()
			from.Retain(topic, payload)
			from.Expect(topic, payload)
			to.Expect(renamed, payload)
		}
		cross(local, remote, "home/lamp", "site/1/lamp", "on")
		cross(local, remote, "home/bell", "gate", "ring")
		cross(remote, local, "gate", "home/bell", "quiet")

		t.Log("policies see the local topic")
		cross(remote, local, "site/1/heart", "home/heart", "87.5")
		bob.Expect("home/heart", "90")

		t.Log("an outage repeats nothing, and hides no clearing")
		awaitBridgeIdle(t, m)
		line.outage(s, func() {
			if err := remote.Send(testkit.Message{Topic: "site/1/heart", Retain: true}); err != nil {
				t.Fatal(err)
			}
		})
		local.Expect("home/heart", "")

		t.Log("under another prefix, the upstream's retained messages come again")
		config, err := os.ReadFile(filepath.Join(s.Dir, "mqttguard.yaml"))
		if err != nil {
			t.Fatal(err)
		}
		s.WriteFile("mqttguard.yaml", strings.Replace(string(config), "local_prefix: home/,", "local_prefix: home/far/,", 1))
		s.Restart()
		awaitBridgeRetained(t, s.Address, "alice", "home/far/lamp", "on")
	})
}
