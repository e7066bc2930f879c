package e2e

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

const streamLength = 10000

// publishNumbers pipelines the numbers from first to below end, and returns once all are acknowledged.
func publishNumbers(t *testing.T, address, topic string, first, end int) {
	t.Helper()
	target, err := client.ParseAddress("tcp://" + address)
	if err != nil {
		t.Fatal(err)
	}
	login := mqtt.Connect{Version: mqtt.V311, ClientID: "numbers", Username: "alice", Password: []byte(testkit.Password("alice"))}
	conn, err := client.Dial(t.Context(), target, nil, login, 1024)
	if err != nil {
		t.Fatal(err)
	}
	var sender sync.WaitGroup
	defer sender.Wait()
	defer conn.Close()
	sender.Go(func() {
		for i := first; i < end; i++ {
			m := &mqtt.Message{Topic: topic, Payload: []byte(strconv.Itoa(i)), QoS: 1}
			_ = conn.Send(client.Packet{Type: mqtt.TypePublish, ID: uint16(i + 1), Message: m})
		}
	})
	for range end - first {
		if p, err := conn.Read(); err != nil || p.Type != mqtt.TypePuback {
			t.Fatalf("got a packet of type %d, %v", p.Type, err)
		}
	}
}

// A numberCheck wants each number in turn. QoS 1 allows earlier ones to come again.
type numberCheck struct{ next, repeats int }

func (n *numberCheck) take(t *testing.T, m testkit.Message) {
	t.Helper()
	switch got, _ := strconv.Atoi(m.Payload); {
	case got == n.next:
		n.next++
	case got < n.next:
		n.repeats++
	default:
		t.Fatalf("received %d, but not %d", got, n.next)
	}
}

func (n *numberCheck) upTo(t *testing.T, c *testkit.Client, end int) {
	t.Helper()
	for n.next < end {
		n.take(t, c.Next())
	}
}

func TestBridgeServesWhileTheUpstreamIsDownAndKeepsItsBacklog(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, bridgeQueues)
		line := newBridgeLine(t, m.Address)
		line.cut()
		remote := bridgeRemote(t, m).Subscribe("home/#")
		s := testkit.Serve(t, bridgeFiles(bridgeConfig("tcp://"+line.address, protocol)))
		local := s.Connect("alice").Subscribe("home/#")
		publishNumbers(t, s.Address, "home/n", 0, 500)
		new(numberCheck).upTo(t, local, 500)

		s.Kill()
		s.Restart()
		line.mend()
		var numbers numberCheck
		if numbers.upTo(t, remote, 500); numbers.repeats > 0 {
			t.Errorf("%d messages came twice", numbers.repeats)
		}
	})
}

func TestBridgeLosesNothingOutwardWhenKilled(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, bridgeQueues)
		s := serveBridged(t, m.Address, protocol)
		remote := bridgeRemote(t, m).Subscribe("home/n")
		for first := 0; first < streamLength; first += streamLength / 4 {
			publishNumbers(t, s.Address, "home/n", first, first+streamLength/4)
			s.Kill()
			s.Restart()
		}
		new(numberCheck).upTo(t, remote, streamLength)
	})
}

func TestBridgeLosesNothingInwardWhenKilled(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, bridgeQueues+"max_inflight_messages 200")
		s := serveBridged(t, m.Address, protocol)
		options := testkit.Options{User: "alice", ClientID: "phone", Persistent: true}
		testkit.Connect(t, s.Address, options).Subscribe("home/n").Close()
		for first := 0; first < streamLength; first += streamLength / 4 {
			publishNumbers(t, m.Address, "home/n", first, first+streamLength/4)
			s.Kill()
			s.Restart()
			s.WaitLog("upstream connected")
		}
		new(numberCheck).upTo(t, testkit.Connect(t, s.Address, options), streamLength)
	})
}

// A killed Mosquitto forgets what it has acknowledged and not yet passed on. So
// the witness here is its log of what it received.
func TestBridgeLosesNothingWhenMosquittoIsKilled(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, bridgeQueues+"log_type all")
		line := newBridgeLine(t, m.Address)
		s := serveBridged(t, line.address, protocol)
		received := map[string]bool{}
		note := func() {
			for entry := range strings.Lines(m.Log()) {
				if _, rest, ok := strings.Cut(entry, "Received PUBLISH from mqttguard-"); ok && strings.HasSuffix(rest, "\n") {
					_, id, _ := strings.Cut(rest, ", m")
					id, _, _ = strings.Cut(id, ",")
					received[id] = true
				}
			}
		}
		line.outage(s, func() { publishNumbers(t, s.Address, "home/n", 0, streamLength) })
		for round := 1; round <= 3; round++ {
			testkit.Eventually(t, "more messages", func() bool {
				note()
				return len(received) >= round*streamLength/5
			})
			m.Kill()
			note()
			t.Logf("killed after %d messages", len(received))
			m.Restart()
		}
		testkit.Eventually(t, "all messages", func() bool {
			note()
			return len(received) == streamLength
		})
		if strings.Contains(s.Log(), "skipped") {
			t.Error("a message was blamed for the crash")
		}
	})
}

func TestBridgeDoublesNothingAcrossACleanRestart(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, bridgeQueues+"max_inflight_messages 200")
		s := serveBridged(t, m.Address, protocol)
		options := testkit.Options{User: "alice", ClientID: "phone", Persistent: true}
		testkit.Connect(t, s.Address, options).Subscribe("home/in").Close()
		remote := bridgeRemote(t, m).Subscribe("home/out")
		publishNumbers(t, s.Address, "home/out", 0, 3000)
		publishNumbers(t, m.Address, "home/in", 0, 3000)
		s.Restart()
		var out, in numberCheck
		out.upTo(t, remote, 3000)
		in.upTo(t, testkit.Connect(t, s.Address, options), 3000)
		if out.repeats+in.repeats > 0 {
			t.Errorf("%d outgoing and %d incoming messages came twice", out.repeats, in.repeats)
		}
	})
}

func TestBridgeQoS2IsExactlyOnce(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, bridgeQueues)
		line := newBridgeLine(t, m.Address)
		s := serveBridged(t, line.address, protocol, `topics: [{filter: "#", qos: 2}]`)
		const count = 200
		fill := func(c *testkit.Client, topic string) {
			for i := range count {
				if err := c.Send(testkit.Message{Topic: topic, Payload: fmt.Sprint(i), QoS: 2}); err != nil {
					t.Fatal(err)
				}
			}
		}
		var in, out numberCheck
		local, remote := s.Connect("alice").Subscribe("home/in"), bridgeRemote(t, m).Subscribe("home/out")

		line.outage(s, func() { fill(local, "home/out") })
		for i := 1; i <= 4; i++ {
			out.upTo(t, remote, i*count/5)
			if i%2 == 0 {
				line.cut()
				line.mend()
			} else {
				s.Kill()
				s.Restart()
			}
		}
		out.upTo(t, remote, count)

		s.WaitLog("upstream connected")
		local = s.Connect("alice").Subscribe("home/in")
		line.cut()
		fill(remote, "home/in")
		for i := 1; i <= 4; i++ {
			line.mend()
			in.upTo(t, local, i*count/5)
			line.cut()
		}
		line.mend()
		in.upTo(t, local, count)
		if out.repeats+in.repeats > 0 {
			t.Errorf("%d outgoing and %d incoming messages came twice", out.repeats, in.repeats)
		}
	})
}
