package e2e

import (
	"io"
	"net"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// A tap stands between a node and NATS, and notes which messages the receiving side acknowledged.
type tap struct {
	mu           sync.Mutex
	acknowledged map[string]bool // by payload
}

// before returns the same servers under addresses that lead through the tap.
func (p *tap) before(t *testing.T, servers ...natsNode) (tapped []natsNode) {
	t.Helper()
	p.acknowledged = map[string]bool{}
	for _, server := range servers {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = listener.Close() })
		go func() {
			for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
				p.connect(near, server.mqtt)
			}
		}()
		tapped = append(tapped, natsNode{server.Process, listener.Addr().String()})
	}
	return tapped
}

func (p *tap) connect(near net.Conn, address string) {
	far, err := net.Dial("tcp", address)
	if err != nil {
		_ = near.Close()
		return
	}
	up, down := map[uint16]string{}, map[uint16]string{}
	go p.relay(near, far, up, down)
	go p.relay(far, near, down, up)
}

// relay takes the payloads by packet id that it has passed on, and those that went the other way.
func (p *tap) relay(from, to net.Conn, sent, received map[uint16]string) {
	defer to.Close()
	for {
		packet, err := packets.ReadPacket(from)
		if err != nil {
			return
		}
		p.mu.Lock()
		switch packet := packet.(type) {
		case *packets.PublishPacket:
			sent[packet.MessageID] = string(packet.Payload)
		case *packets.PubackPacket:
			p.acknowledged[received[packet.MessageID]] = true
		}
		p.mu.Unlock()
		if packet.Write(to) != nil {
			_, _ = io.Copy(io.Discard, from)
			return
		}
	}
}

func (p *tap) has(payload string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.acknowledged[payload]
}

// Each message that node A acknowledged either reaches the subscriber on node B, or
// was acknowledged by NATS and never by B. NATS 2.9 does lose some that way.
func TestClusterAccountsForEveryMessageWhenANATSServerIsKilled(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, 3)
	var intoNATS, intoB tap
	a, b := serveClusterNode(t, intoNATS.before(t, nats...)...), serveClusterNode(t, intoB.before(t, nats...)...)
	publisher, subscriber := a.Connect("alice"), b.Connect("alice").Subscribe("home/n", "home/marker")

	sent, arrivals := 0, map[string]int{}
	// streamUntil publishes until so many messages from this call have arrived.
	streamUntil := func(count int) {
		first := sent
		testkit.Eventually(t, "traffic from A to B", func() bool {
			publisher.Publish("home/n", strconv.Itoa(sent))
			sent++
			for m, ok := subscriber.Poll(time.Millisecond); ok; m, ok = subscriber.Poll(0) {
				if n, _ := strconv.Atoi(m.Payload); n >= first && arrivals[m.Payload] == 0 {
					count--
				}
				arrivals[m.Payload]++
			}
			return count <= 0
		})
	}
	streamUntil(100)
	nats[0].Kill()                               // both nodes are connected to it
	for _, count := range []int{1, 1, 10, 100} { // NATS can take most of a minute to recover
		streamUntil(count)
	}
	awaitBridgeMetric(t, a, "mqttguard_upstream_backlog_messages 0")
	awaitBridgeMetric(t, a, "mqttguard_upstream_skipped_total 0")

	var takenByB []string
	for n := range sent {
		payload := strconv.Itoa(n)
		if !intoNATS.has(payload) {
			t.Errorf("A acknowledged message %d, but NATS never did", n)
		}
		if intoB.has(payload) {
			takenByB = append(takenByB, payload)
		}
	}
	b.Connect("alice").Publish("home/marker", "end")
	for m := subscriber.Next(); m.Topic != "home/marker"; m = subscriber.Next() {
		arrivals[m.Payload]++
	}
	for _, payload := range takenByB {
		if arrivals[payload] == 0 {
			t.Errorf("B acknowledged message %s, but its subscriber never got it", payload)
		}
	}
	repeats := 0
	for _, count := range arrivals {
		repeats += count - 1
	}
	t.Logf("of %d messages, %d arrived (%d repeats), and NATS lost or still held %d", sent, len(arrivals), repeats, sent-len(arrivals))
}
