package bridge

import (
	"log/slog"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

// A pickyBroker speaks MQTT 5, and has habits of hosted brokers that none here can show.
type pickyBroker struct {
	states  packets.Properties
	ignores func(packets.SubOptions) bool
	// hangsUpOn is a filter or a topic.
	hangsUpOn string

	subscribed, got chan string
}

// start returns a bridge to the broker, whose filters have QoS 2.
func (p *pickyBroker) start(t *testing.T, incoming ...string) (*Bridge, *memoryLink) {
	p.subscribed, p.got = make(chan string, 100), make(chan string, 1000)
	listener, dir := must(net.Listen("tcp", "127.0.0.1:0")), must(store.Open(t.TempDir()))
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			p.serve(conn)
		}
	}()
	u := config.Upstream{URL: []string{"tcp://" + listener.Addr().String()}, Topics: []config.UpstreamTopic{{Filter: "#", Direction: "out"}}}
	for _, text := range incoming {
		u.Topics = append(u.Topics, config.UpstreamTopic{Filter: text, Direction: "in", QoS: 2})
	}
	link := &memoryLink{wake: make(chan struct{}, 1)}
	b := must(Start(Options{Upstream: u, Link: link, DB: must(dir.DB("bridge")), MaxPacketSize: 1024, Log: slog.New(slog.DiscardHandler)}))
	t.Cleanup(func() { _, _, _ = b.Close(), listener.Close(), dir.Close() })
	return b, link
}

func (p *pickyBroker) serve(conn net.Conn) {
	defer conn.Close()
	for packet, err := packets.ReadPacket(conn); err == nil; packet, err = packets.ReadPacket(conn) {
		switch got := packet.Content.(type) {
		case *packets.Connect:
			_, _ = (&packets.Connack{Properties: &p.states}).WriteTo(conn)
		case *packets.Pingreq:
			_, _ = new(packets.Pingresp).WriteTo(conn)
		case *packets.Publish:
			if got.Topic == p.hangsUpOn {
				return
			}
			p.got <- string(got.Payload)
		case *packets.Subscribe:
			asked := got.Subscriptions[0]
			if asked.Topic == p.hangsUpOn {
				return
			}
			if p.ignores == nil || !p.ignores(asked) {
				p.subscribed <- asked.Topic + " at " + strconv.Itoa(int(asked.QoS))
				_, _ = (&packets.Suback{PacketID: got.PacketID, Reasons: []byte{asked.QoS}, Properties: new(packets.Properties)}).WriteTo(conn)
			}
		}
	}
}

func TestAPickySubscriberStopsNoOutgoingMessage(t *testing.T) {
	usual := answerTime
	t.Cleanup(func() { answerTime = usual })
	qos2 := func(s packets.SubOptions) bool { return s.QoS == 2 }
	wildcard := func(s packets.SubOptions) bool { return strings.Contains(s.Topic, "#") }
	for name, c := range map[string]struct {
		broker              pickyBroker
		answerTime          time.Duration
		subscribed, refusal string
	}{
		"states QoS 1":        {pickyBroker{states: packets.Properties{MaximumQOS: new(byte(1))}, ignores: qos2}, time.Hour, "a/# at 1", ""},
		"states no wildcards": {pickyBroker{states: packets.Properties{WildcardSubAvailable: new(byte(0))}, ignores: wildcard}, time.Hour, "a/b at 2", "wildcards not supported"},
		"ignores QoS 2":       {pickyBroker{ignores: qos2}, time.Millisecond, "a/# at 1", ""},
		"ignores a filter":    {pickyBroker{ignores: wildcard}, time.Millisecond, "c at 2", "does not answer"},
		"hangs up":            {pickyBroker{hangsUpOn: "a/#"}, time.Hour, "c at 2", "end the connection"},
	} {
		t.Run(name, func(t *testing.T) {
			answerTime = c.answerTime
			b, link := c.broker.start(t, "a/#", "a/b", "c")
			link.add("out", "1", 0)
			receive(t, c.broker.got)
			if got := receive(t, c.broker.subscribed); got != c.subscribed {
				t.Errorf("subscribed to %s, want %s", got, c.subscribed)
			}
			if got := b.Status().Error; !strings.Contains(got, c.refusal) || (got == "") != (c.refusal == "") {
				t.Errorf("the status says %q", got)
			}
		})
	}
}

// Nothing about this topic is new, so the first hang-ups come unchecked.
func TestFindsAQoS0TopicThatLooksLikeTheOthers(t *testing.T) {
	p := &pickyBroker{hangsUpOn: "ba"}
	b, link := p.start(t)
	link.add("ab", "first", 0)
	receive(t, p.got)
	testkit.Eventually(t, "a skipped message", func() bool {
		link.add("ba", "", 0)
		return b.Status().Skipped > 0
	})
	for n := range 100 {
		link.add("ba", "", 0)
		link.add("ab", strconv.Itoa(n), 0)
	}
	for n := range 100 {
		if got := receive(t, p.got); got != strconv.Itoa(n) {
			t.Fatalf("got %s, want %d", got, n)
		}
	}
}

func TestTriesWithoutEachFeatureBeforeGivingUp(t *testing.T) {
	var tries []string
	for h := (hangUps{seq: 1}); ; h.count++ {
		m := &outgoing{Outgoing: delivery.Outgoing{Seq: 1, Message: mqtt.Message{QoS: 2, Retain: true}}}
		if new(lacking).adapt(m, h.countFor(m)); h.givesUp(m) {
			break
		}
		tries = append(tries, strconv.Itoa(int(m.QoS))+" "+strconv.FormatBool(m.Retain))
	}
	if got := strings.Join(tries, ", "); got != "2 true, 2 true, 1 true, 2 false, 1 false" {
		t.Errorf("tried %s", got)
	}
}
