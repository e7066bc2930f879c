package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const (
	syncSecret  = "0123456789abcdef0123456789abcdef"
	sharesHeart = "owner: alice\npolicies:\n  for_bob: {entities: [heart], when: requester.name == \"bob\"}\n"
	stopBob     = "who=bob&on=" + consoleHeart
	unsent      = "The other nodes do not have your last change yet"
)

// A syncNode reaches its upstream over a line that the test can cut.
type syncNode struct {
	*testkit.Server
	t    *testing.T
	line *bridgeLine
}

func serveSyncNode(t *testing.T, upstream, protocol string, extra map[string]string) syncNode {
	t.Helper()
	line := newBridgeLine(t, upstream)
	files := map[string]string{
		"mqttguard.yaml": "secret_file: secret\n" + bridgeConfig("tcp://"+line.address, protocol, "sync: true"),
		"secret":         syncSecret,
	}
	maps.Copy(files, extra)
	n := syncNode{consoleServe(t, files), t, line}
	n.WaitLog("upstream connected")
	return n
}

func (n syncNode) alice() *consoleUser { return consoleLogin(n.t, n.Server, "alice") }

func (n syncNode) put(file string) consoleAnswer {
	n.t.Helper()
	return n.alice().do(http.MethodPut, "/api/v1/policies", file, "If-Match", "*").is(http.StatusNoContent)
}

// awaitFile returns once alice's file holds the text, and is in force.
func (n syncNode) awaitFile(text string) {
	n.t.Helper()
	testkit.Eventually(n.t, "alice's file holds "+text, func() bool { return strings.Contains(consoleOwnerFile(n.Server, "alice"), text) })
	n.Reload() // it waits for the change that is under way
}

func (n syncNode) cut() {
	offset := len(n.Log())
	n.line.cut()
	n.WaitLogAfter(offset, "out of step")
}

func (n syncNode) mend() {
	offset := len(n.Log())
	n.line.mend()
	n.WaitLogAfter(offset, "upstream connected")
}

// bobGetsHeart reports whether bob, on this node, gets a reading that is published on from.
func (n syncNode) bobGetsHeart(from syncNode) bool {
	n.t.Helper()
	bob, alice, publisher := n.Connect("bob").Subscribe("#"), n.Connect("alice").Subscribe(consoleHeart), from.Connect("alice")
	defer func() { bob.Close(); alice.Close(); publisher.Close() }()
	testkit.Eventually(n.t, "a reading crosses", func() bool { // a NATS cluster loses some
		publisher.Publish(consoleHeart, `{"bpm":70}`)
		_, ok := alice.Poll(time.Second)
		return ok
	})
	alice.Publish("notes/alice", "marker")
	return bob.Next().Topic == consoleHeart
}

func TestAStopHoldsOnEveryNode(t *testing.T) {
	mosquitto := func(t *testing.T) (a, b string) {
		address := testkit.Mosquitto(t, "").Address
		return address, address
	}
	for name, c := range map[string]struct {
		protocol string
		start    func(t *testing.T) (a, b string)
	}{
		"Mosquitto 5":     {"5", mosquitto},
		"Mosquitto 3.1.1": {"3.1.1", mosquitto},
		"NATS cluster": {"3.1.1", func(t *testing.T) (a, b string) {
			nats := startNATS(t, 3)
			return nats[0].mqtt, nats[1].mqtt
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first, second := c.start(t)
			testAStopHolds(t, serveSyncNode(t, first, c.protocol, nil), serveSyncNode(t, second, c.protocol, nil))
		})
	}
}

func testAStopHolds(t *testing.T, a, b syncNode) {
	a.put(sharesHeart)
	b.awaitFile("for_bob")
	if !b.bobGetsHeart(a) {
		t.Fatal("a grant on A does not hold on B")
	}
	a.alice().post("/stop", stopBob).is(http.StatusSeeOther)
	b.awaitFile("stop_heart_for_bob")
	if b.bobGetsHeart(a) {
		t.Fatal("a stop on A does not hold on B")
	}
	b.alice().post("/stop", "lift=stop_heart_for_bob").is(http.StatusSeeOther)
	a.awaitFile("until")
	if !a.bobGetsHeart(b) {
		t.Fatal("resuming on B does not hold on A")
	}

	t.Log("B is down during the stop, and A when B returns")
	b.Stop()
	alice := a.alice()
	alice.post("/stop", stopBob).is(http.StatusSeeOther)
	testkit.Eventually(t, "the upstream has the stop", func() bool { return !strings.Contains(alice.get("/").text(), unsent) })
	publisher := a.Connect("alice")
	for n := range 20 {
		publisher.Publish(consoleHeart, fmt.Sprintf(`{"bpm":%d}`, 100+n))
	}
	awaitBridgeMetric(t, a.Server, "mqttguard_upstream_backlog_messages 0")
	a.Stop()

	b.line.cut()
	b.Restart()
	bob, owner := b.Connect("bob").Subscribe(consoleHeart, "notes/alice"), b.Connect("alice").Subscribe(consoleHeart)
	b.mend()
	for owner.Next().Payload == `{"bpm":70}` { // the upstream may repeat an earlier one
	}
	owner.Publish("notes/alice", "marker")
	bob.Expect("notes/alice", "marker")
}

func TestChangesOnTwoNodesAtOnce(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	a, b := serveSyncNode(t, m.Address, "5", nil), serveSyncNode(t, m.Address, "5", nil)
	const forDoc = "  for_doc: {entities: [home], when: requester.name == \"doc\"}\n"
	a.put(sharesHeart + forDoc)
	b.awaitFile("for_doc")

	t.Log("a node that is cut off serves, and says that the others lack a change")
	b.cut()
	if got := b.put(sharesHeart).header.Get("Mqttguard-Sync"); got != "pending" {
		t.Errorf("Mqttguard-Sync = %q", got)
	}
	b.alice().post("/stop", stopBob).is(http.StatusSeeOther)
	b.Restart()
	b.alice().get("/").is(http.StatusOK, unsent)
	consoleLogin(t, b.Server, "bob").get("/").is(http.StatusOK).lacks(unsent)
	if b.bobGetsHeart(b) {
		t.Error("the stop does not hold where it was made")
	}

	t.Log("the later change on A adds a grant, and edits the one that B has deleted")
	a.put(sharesHeart + strings.Replace(forDoc, "[home]", "[home, heart]", 1) + "  for_all: {entities: [heart], priority: 999}\n")
	b.mend()
	a.awaitFile("stop_heart_for_bob")
	b.awaitFile("for_all")
	file := consoleOwnerFile(a.Server, "alice")
	if file != consoleOwnerFile(b.Server, "alice") || strings.Contains(file, "for_doc") {
		t.Errorf("A has\n%s\nand B\n%s", file, consoleOwnerFile(b.Server, "alice"))
	}
	if a.bobGetsHeart(b) || b.bobGetsHeart(a) {
		t.Error("the stop has lost")
	}
	for _, n := range []syncNode{a, b} {
		n.alice().waitFor("/", "“For doc” was changed on one node and deleted on another").is(http.StatusOK, "heart")
	}
	a.alice().post("/conflicts", "").is(http.StatusSeeOther)
	onB := b.alice()
	testkit.Eventually(t, "no notice on B", func() bool {
		page := onB.get("/").text()
		return !strings.Contains(page, "two places") && !strings.Contains(page, unsent)
	})
}

func TestANodeSuspendsAFileThatDoesNotFitItsOwn(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	const night = "situations:\n  night: {when: time.weekday == \"sun\"}\n"
	a := serveSyncNode(t, m.Address, "5", map[string]string{"policies/night.yaml": night})
	b := serveSyncNode(t, m.Address, "5", nil)
	a.put(sharesHeart + "  at_night: {entities: [home], when: situation.night}\n")
	a.alice().post("/stop", "who=doc&scope=all").is(http.StatusSeeOther)
	b.awaitFile("stop_all_for_doc")
	b.WaitLog("an owner's file is suspended", "owner=alice")
	doc := b.Connect("doc").Subscribe("notes/#")
	if b.bobGetsHeart(a) { // which also writes notes/alice
		t.Error("a suspended file grants")
	}
	b.Connect("bob").Publish("notes/bob", "marker")
	doc.Expect("notes/bob", "marker")
	ops := consoleLogin(t, a.Server, "ops")
	ops.waitFor("/admin", "Other revision").is(http.StatusOK, "This node", "Connected")

	b.WriteFile("policies/night.yaml", night)
	b.Reload()
	if !b.bobGetsHeart(a) {
		t.Error("the file stays suspended")
	}
	testkit.Eventually(t, "equal revisions", func() bool { return !strings.Contains(ops.get("/admin").text(), "Other revision") })

	t.Log("a deployment without the owners' folder ends no stop")
	if err := os.RemoveAll(filepath.Join(b.Dir, "policies", "owners")); err != nil {
		t.Fatal(err)
	}
	b.Restart()
	if !strings.Contains(consoleOwnerFile(b.Server, "alice"), "stop_all_for_doc") {
		t.Error("the file was not written again")
	}
}

func TestDevicesAndRequestsReachEveryNode(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	a, b := serveSyncNode(t, m.Address, "5", nil), serveSyncNode(t, m.Address, "5", nil)
	login := addDevice(newAPIClient(t, a.Server), "Scale", scaleTopic)
	b.alice().waitFor("/devices", "Scale")
	scale := testkit.Connect(t, b.Address, login)
	scale.Publish(scaleTopic, "71")
	a.alice().do(http.MethodDelete, "/api/v1/devices/Scale", "").is(http.StatusNoContent)
	scale.WaitClosed()
	expectRefusedLogin(t, b.Server, login)

	consoleLogin(t, a.Server, "doc").do(http.MethodPost, "/api/v1/requests", `{"owner":"alice","data":"heart_rate","purpose":"care"}`)
	b.alice().waitFor("/requests", "doc asks for your heart rate")
}

func TestAnErasureReachesANodeThatWasAway(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	a, b := serveSyncNode(t, m.Address, "5", nil), serveSyncNode(t, m.Address, "5", nil)
	const before, during, later = "home/alice/before", "home/alice/during", "home/alice/later"
	publisher, onA, onB := a.Connect("alice"), a.alice(), b.alice()
	publisher.Publish(before, "71")
	onB.waitFor("/api/v1/values/"+before, "71")

	b.cut()
	publisher.Publish(during, "72")
	publisher.Publish(consoleHeart, "73")
	awaitBridgeMetric(t, a.Server, "mqttguard_upstream_backlog_messages 0")
	onA.do(http.MethodPost, "/api/v1/erase", `{"topics":"home/#"}`).is(http.StatusOK)
	publisher.Retain(later, "74")
	awaitBridgeMetric(t, a.Server, "mqttguard_upstream_backlog_messages 0")
	if got := onB.do(http.MethodPost, "/api/v1/erase", `{"topics":"notes/#"}`).header.Get("Mqttguard-Sync"); got != "pending" {
		t.Errorf("Mqttguard-Sync = %q", got)
	}
	b.mend()

	onB.get("/api/v1/values/"+consoleHeart).is(http.StatusOK, "73")
	onB.get("/api/v1/values/"+later).is(http.StatusOK, "74")
	onB.get("/api/v1/values/" + before).is(http.StatusNotFound)
	onB.get("/api/v1/values/" + during).is(http.StatusNotFound)
	onA.waitFor("/archive", "notes/…")
	publisher.Publish(during, "75")
	onB.waitFor("/api/v1/values/"+during, "75")
}

func TestANodeThatReturnsKeepsWhatCameAfterAnErasure(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "")
		a, b := serveSyncNode(t, m.Address, protocol, nil), serveSyncNode(t, m.Address, protocol, nil)
		publisher := a.Connect("alice")
		retain := func(payload string, topics ...string) {
			for _, name := range topics {
				publisher.Retain(name, payload)
				awaitBridgeRetained(t, m.Address, "", name, payload)
			}
		}
		retain("old", "home/alice/same", "home/alice/other", "home/alice/gone")
		awaitBridgeRetained(t, b.Address, "alice", "home/alice/gone", "old")

		b.cut()
		a.alice().do(http.MethodPost, "/api/v1/erase", `{"topics":"home/#"}`).is(http.StatusOK)
		awaitBridgeMetric(t, a.Server, "mqttguard_upstream_backlog_messages 0")
		retain("old", "home/alice/same")
		retain("new", "home/alice/other")
		b.mend()
		awaitBridgeMetric(t, b.Server, "mqttguard_upstream_backlog_messages 0")
		for name, want := range map[string]string{"home/alice/same": "old", "home/alice/other": "new", "home/alice/gone": ""} {
			awaitBridgeRetained(t, m.Address, "", name, want)
			awaitBridgeRetained(t, b.Address, "alice", name, want)
		}
		b.alice().get("/api/v1/values/home/alice/gone").is(http.StatusNotFound)
	})
}

func TestANodeThatWasDownCatchesUpBeforeItsFirstClient(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	a, b := serveSyncNode(t, m.Address, "5", nil), serveSyncNode(t, m.Address, "5", nil)
	a.put(sharesHeart)
	b.awaitFile("for_bob")
	b.Connect("alice").Retain(consoleHeart, `{"bpm":70}`)
	login := addDevice(newAPIClient(t, a.Server), "Scale", scaleTopic)
	b.alice().waitFor("/devices", "Scale")

	t.Log("B loses its records too, and still holds the grant and the device")
	b.Stop()
	if err := os.Remove(filepath.Join(b.Dir, "data", "sync.db")); err != nil {
		t.Fatal(err)
	}
	alice := a.alice()
	alice.post("/stop", stopBob).is(http.StatusSeeOther)
	alice.do(http.MethodDelete, "/api/v1/devices/Scale", "").is(http.StatusNoContent)
	testkit.Eventually(t, "the upstream has both", func() bool { return !strings.Contains(alice.get("/").text(), unsent) })
	b.Restart()
	bob := b.Connect("bob").Subscribe("#")
	b.Connect("alice").Publish("notes/alice", "marker")
	bob.Expect("notes/alice", "marker")
	expectRefusedLogin(t, b.Server, login)
}
