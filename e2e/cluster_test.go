package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const clusterPolicy = `requesters:
  bob: {attributes: {role: doctor}}
entities:
  home: {topics: ["home/#"], owner: alice}
  position: {topics: ["home/position"], owner: alice}
situations:
  emergency:
    when: sensor("home/heart") > 150
policies:
  rescue:
    entities: [position]
    when: requester.role == "doctor" and situation.emergency
`

type natsNode struct {
	*testkit.Process
	mqtt string
}

// startNATS starts one server, or a cluster of several.
func startNATS(t *testing.T, size int) []natsNode {
	t.Helper()
	program := testkit.Need(t, "nats-server")
	var routes []string
	for range size {
		routes = append(routes, testkit.FreeAddress(t))
	}
	var nodes []natsNode
	for i, route := range routes {
		mqtt := testkit.FreeAddress(t)
		conf := fmt.Sprintf(`server_name: node%d
listen: %s
jetstream {store_dir: data}
mqtt {listen: %s, stream_replicas: %d, consumer_replicas: %[4]d, ack_wait: 5s}
`, i, testkit.FreeAddress(t), mqtt, size)
		if size > 1 {
			conf += fmt.Sprintf("cluster {name: test, listen: %s, routes: [\"nats://%s\"]}\n", route, strings.Join(routes, `", "nats://`))
		}
		dir := testkit.Dir(t, map[string]string{"nats.conf": conf})
		nodes = append(nodes, natsNode{testkit.Start(t, dir, nil, program, "-c", "nats.conf"), mqtt})
	}
	// The first login makes the cluster's streams, once it has a leader.
	for _, node := range nodes {
		testkit.Eventually(t, "the cluster takes a client", func() bool {
			_, err := testkit.Dial(t, node.mqtt, testkit.Options{Version: testkit.MQTT311})
			return err == nil
		})
	}
	return nodes
}

func serveClusterNode(t *testing.T, nodes ...natsNode) *testkit.Server {
	t.Helper()
	var urls []string
	for _, node := range nodes {
		urls = append(urls, "tcp://"+node.mqtt)
	}
	files := bridgeFiles(bridgeConfig("["+strings.Join(urls, ", ")+"]", "3.1.1", `topics: [{filter: "home/#", qos: 2}, {filter: "no space/#"}]`))
	files["policies/home.yaml"] = clusterPolicy
	s := testkit.Serve(t, files)
	s.WaitLog("upstream connected", "mqtt=3.1.1 ")
	s.WaitLog("upstream refused a subscription", "no space/#")
	return s
}

func TestClusterOfTwoNodesOnNATS(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, 3)
	a, b := serveClusterNode(t, nats[0], nats[1], nats[2]), serveClusterNode(t, nats[1], nats[2], nats[0])
	clientID := regexp.MustCompile(`client_id=mqttguard-\S+`)
	if clientID.FindString(a.Log()) == clientID.FindString(b.Log()) {
		t.Fatal("both nodes have one client id")
	}
	onA, onB := a.Connect("alice"), b.Connect("alice")
	doctor := b.Connect("bob").Subscribe("home/position")

	t.Log("an emergency on one node opens access on the other")
	onA.Publish("home/heart", "80")
	onA.Publish("home/position", "garden")
	onA.Publish("home/heart", "170")
	onA.Publish("home/position", "stairs")
	doctor.Expect("home/position", "stairs")

	t.Log("NATS echoes, yet equal messages arrive once each")
	onA.Subscribe("home/lamp", "home/marker")
	onB.Subscribe("home/lamp", "home/marker")
	for _, from := range []*testkit.Client{onA, onA, onB, onA} {
		from.Publish("home/lamp", "on")
		onA.Expect("home/lamp", "on")
		onB.Expect("home/lamp", "on")
	}

	t.Log("NATS strips the retain flag, yet retained messages cross, and are delivered once")
	onA.Retain("home/lamp", "off")
	onA.Expect("home/lamp", "off")
	onB.Expect("home/lamp", "off")
	awaitBridgeRetained(t, b.Address, "alice", "home/lamp", "off")
	onA.Retain("home/lamp", "")
	onA.Expect("home/lamp", "")
	onB.Expect("home/lamp", "")
	awaitBridgeRetained(t, b.Address, "alice", "home/lamp", "")
	expectBridgeSilence(onA, onB)
	onA.Expect("home/marker", "end")

	t.Log("NATS hangs up on a space and on QoS 2, which does not block the queue")
	onA.Publish("home/living room", "21")
	if err := onA.Send(testkit.Message{Topic: "home/position", Payload: "door", QoS: 2}); err != nil {
		t.Fatal(err)
	}
	onA.Publish("home/position", "hall")
	doctor.Expect("home/position", "door")
	doctor.Expect("home/position", "hall")
	a.WaitLog("upstream does not take QoS 2")
	a.WaitLog("upstream message skipped", "living room")

	t.Log("traffic goes on when a cluster node stops")
	for _, node := range nats {
		if strings.Contains(b.Log()[strings.LastIndex(b.Log(), "upstream connected"):], node.mqtt) {
			offset := len(b.Log())
			node.Kill()
			b.WaitLogAfter(offset, "upstream connected")
			break
		}
	}
	// The cluster first has to elect new leaders.
	onA.Subscribe("home/back")
	testkit.Eventually(t, "traffic from A to B", func() bool {
		onA.Publish("home/position", "ambulance")
		m, ok := doctor.Poll(time.Second)
		return ok && m.Payload == "ambulance"
	})
	testkit.Eventually(t, "traffic from B to A", func() bool {
		onB.Publish("home/back", "1")
		m, ok := onA.Poll(time.Second)
		return ok && m.Topic == "home/back"
	})
}
