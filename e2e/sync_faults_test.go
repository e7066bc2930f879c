package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// nextRecord passes over the nodes' statuses.
func nextRecord(c *testkit.Client) testkit.Message {
	for {
		if m := c.Next(); !strings.Contains(m.Topic, "/nodes/") {
			return m
		}
	}
}

func TestASpoiltRecordInTheUpstreamChangesNothing(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "")
		a := serveSyncNode(t, m.Address, protocol, nil)
		remote := bridgeRemote(t, m).Subscribe("mqttguard-sync/#")
		a.put(sharesHeart)
		granted := nextRecord(remote)
		if all := granted.Topic + granted.Payload; strings.Contains(all, "alice") || strings.Contains(all, "for_bob") {
			t.Error("the upstream can read a record")
		}
		a.alice().post("/stop", stopBob).is(http.StatusSeeOther)
		stopped := nextRecord(remote)
		file := consoleOwnerFile(a.Server, "alice")

		for _, payload := range []string{granted.Payload, "", stopped.Payload[:40] + "x" + stopped.Payload[40:]} {
			remote.Retain(stopped.Topic, payload)
			for nextRecord(remote).Payload != payload { // our own
			}
			if again := nextRecord(remote); again.Topic != stopped.Topic || len(again.Payload) <= len(granted.Payload) {
				t.Fatalf("%d bytes were published on %s", len(again.Payload), again.Topic)
			}
			if got := consoleOwnerFile(a.Server, "alice"); got != file {
				t.Fatalf("the file became\n%s", got)
			}
		}

		t.Log("an old record misleads neither a node that restarts, nor a new one with an old copy of the file")
		a.Stop()
		remote.Retain(granted.Topic, granted.Payload)
		a.Restart()
		a.WaitLog("upstream connected")
		remote.Retain(granted.Topic, granted.Payload)
		b := serveSyncNode(t, m.Address, protocol, map[string]string{"policies/owners/alice.yaml": sharesHeart})
		if b.bobGetsHeart(a) || a.bobGetsHeart(b) {
			t.Error("the stop has gone")
		}

		t.Log("the nodes fill an upstream that has lost everything")
		offset := len(a.Log())
		b.Stop()
		m.Kill()
		m.Restart()
		a.WaitLogAfter(offset, "caught up")
		serveSyncNode(t, m.Address, protocol, nil).awaitFile("stop_heart_for_bob")
	})
}

func TestNoClientReachesTheRecords(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	everything := map[string]string{"policies/all.yaml": "entities:\n  all: {topics: [\"#\"], owner: bob}\n"}
	a := serveSyncNode(t, m.Address, "5", everything)
	everything["mqttguard.yaml"] = bridgeConfig("tcp://"+m.Address, "5", "")
	withoutSync := serveSyncNode(t, m.Address, "5", everything)
	bobs, remote := []*testkit.Client{a.Connect("bob").Subscribe("#"), withoutSync.Connect("bob").Subscribe("#")}, bridgeRemote(t, m).Subscribe("#")
	a.put(sharesHeart)
	record := nextRecord(remote)
	remote.Publish("marker", "in")
	for _, bob := range bobs {
		bob.Expect("marker", "in")
	}

	for _, bob := range bobs {
		bob.Retain(record.Topic, "")
		bob.Retain(record.Topic, "forged")
		bob.Publish("marker", "out")
		for m := nextRecord(remote); m.Payload != "out"; m = nextRecord(remote) {
			if m.Topic != "marker" {
				t.Fatalf("%q crossed on %s", m.Payload, m.Topic)
			}
		}
	}
}

func TestNothingCrossesWhileANodeCannotCatchUp(t *testing.T) {
	t.Parallel()
	acl := testkit.Dir(t, map[string]string{"acl": "topic health/#\n"})
	m := testkit.Mosquitto(t, "acl_file "+acl+"/acl")
	s := consoleServe(t, map[string]string{
		"mqttguard.yaml": "secret_file: secret\n" + bridgeConfig("tcp://"+m.Address, "3.1.1", "sync: true"), "secret": syncSecret,
	})
	s.WaitLog("out of step", "read and write mqttguard-sync/#")
	consoleLogin(t, s, "ops").get("/admin").is(http.StatusOK, "Cut off", "waiting for upstream.sync")
	if strings.Contains(m.Log(), " as mqttguard-") {
		t.Error("the bridge has connected")
	}
}

func TestANodeWithAnotherSecretIsNoticed(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	a := serveSyncNode(t, m.Address, "5", nil)
	a.put(sharesHeart)
	b := serveSyncNode(t, m.Address, "5", map[string]string{"secret": strings.ToUpper(syncSecret)})
	a.WaitLog("another secret_file")
	if file := consoleOwnerFile(b.Server, "alice"); file != "" {
		t.Errorf("it got\n%s", file)
	}
}

func TestAStopSurvivesTheLossOfANATSServer(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, 3)
	urls := fmt.Sprintf("[tcp://%s, tcp://%s, tcp://%s]", nats[0].mqtt, nats[1].mqtt, nats[2].mqtt)
	files := map[string]string{"mqttguard.yaml": "secret_file: secret\n" + bridgeConfig(urls, "3.1.1", "sync: true")}
	a, b := serveSyncNode(t, nats[0].mqtt, "", files), serveSyncNode(t, nats[0].mqtt, "", files)
	offsetA, offsetB := len(a.Log()), len(b.Log())
	nats[0].Kill() // both nodes are connected to it
	a.alice().post("/stop", stopBob).is(http.StatusSeeOther)
	a.WaitLogAfter(offsetA, "caught up")
	b.WaitLogAfter(offsetB, "caught up")
	b.awaitFile("stop_heart_for_bob")
}

// By default Mosquitto sends about a thousand retained messages for one subscription.
func TestANewNodeGetsMoreFilesThanOneReplayHolds(t *testing.T) {
	t.Parallel()
	const owners = 200
	m := testkit.Mosquitto(t, "max_queued_messages 40\nmax_inflight_messages 5")
	files := map[string]string{}
	for n := range owners {
		files[fmt.Sprintf("policies/owners/u%d.yaml", n)] = fmt.Sprintf("owner: u%d\npolicies:\n  stop: {effect: deny, topics: '#'}\n", n)
	}
	a := serveSyncNode(t, m.Address, "5", files)
	consoleLogin(t, a.Server, "ops").waitFor("/admin", "In step")
	a.Stop()
	b := serveSyncNode(t, m.Address, "5", nil)
	for n := range owners {
		if consoleOwnerFile(b.Server, fmt.Sprint("u", n)) == "" {
			t.Fatalf("the bridge connected without the file of u%d", n)
		}
	}
}

func TestALostAcknowledgementHoldsUpNoStop(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	withoutPubacks := func(to io.Writer, from io.Reader) (int64, error) {
		for {
			p, err := packets.ReadPacket(from)
			if _, lost := p.(*packets.PubackPacket); err == nil && !lost {
				err = p.Write(to)
			}
			if err != nil {
				return 0, err
			}
		}
	}
	a, b := serveSyncNode(t, m.Address, "3.1.1", nil), serveSyncNode(t, m.Address, "3.1.1", nil)
	a.cut()
	a.line.answerThrough(withoutPubacks)
	a.mend()
	a.put(sharesHeart)
	b.awaitFile("for_bob")
	a.alice().post("/stop", stopBob).is(http.StatusSeeOther)
	b.awaitFile("stop_heart_for_bob")
}
