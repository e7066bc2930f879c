package bridge

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/bridge/retained"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/ratelog"
)

// offline returns a connection for "#" without a socket. The test hands it packets.
func offline(level protocol) (*connection, *memoryLink) {
	link := &memoryLink{published: make(chan *mqtt.Message, 100)}
	b := &Bridge{
		incoming: filters{{Text: "#", QoS: 1}}, trusted: true,
		state: &state{}, mirror: retained.NewMirror(), echoes: newEchoes(),
		report: &reporter{limited: ratelog.New(slog.New(slog.DiscardHandler))},
	}
	b.link = &renamingLink{Link: link, report: b.report}
	b.link.in, _ = renamings([]config.UpstreamTopic{{Filter: "#"}})
	return newConnection(b, upstreamConn{Conn: new(client.Conn), protocol: level}), link
}

func TestSkipsWhatNoClientCouldPublish(t *testing.T) {
	c, link := offline(mqtt5)
	forbidden := []client.Packet{
		{Message: &mqtt.Message{Topic: "a/\xff"}},
		{Message: &mqtt.Message{Topic: "a/+"}},
		{Message: &mqtt.Message{Topic: "a\tb"}},
		{Message: &mqtt.Message{Topic: "a", Properties: &mqtt.Properties{User: []mqtt.UserProperty{{Key: "k", Val: "1\n2"}}}}},
		{Message: &mqtt.Message{Topic: "a"}, Unusable: client.ErrOversized},
		{Message: &mqtt.Message{Topic: "a"}, Unusable: mqtt.Errorf(mqtt.MalformedPacket, "malformed properties")},
	}
	for _, p := range forbidden {
		c.accept(p)
	}
	if skipped := int(c.report.skips.Load()); skipped != len(forbidden) || len(link.published) > 0 {
		t.Fatalf("skipped %d and published %d", skipped, len(link.published))
	}
}

func TestRetryingARefusedFilterHidesNoMessageOfAnother(t *testing.T) {
	c, link := offline(mqtt5)
	press := func() {
		c.accept(client.Packet{Message: &mqtt.Message{Topic: "open/bell", Payload: []byte("ring"), Retain: true}})
	}
	press()
	c.retained.BeginReplay(filters{{Text: "closed/#"}}.cover)
	press()
	c.retained.EndReplay(c.granted.Load().cover)
	if len(link.published) != 2 {
		t.Fatalf("published %d of two live messages", len(link.published))
	}
	c.retained.BeginReplay(filters{{Text: "open/#"}}.cover)
	press() // the replay
	press()
	if len(link.published) != 3 {
		t.Errorf("published %d of three live messages", len(link.published))
	}
}

func TestClearsARetainedMessageOnlyOnceNoQueueCanHideIt(t *testing.T) {
	for _, test := range []struct {
		name    string
		waited  time.Duration
		queued  int64 // messages that come with each round trip
		cleared bool
	}{
		{"idle", retained.ReplayGrace, 0, true},
		{"busy", retained.ReplayGrace, fewMessages, false},
		{"always busy", retained.BusyGrace, fewMessages, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			c, link := offline(mqtt5)
			link.held = []*mqtt.Message{{Topic: "a", Payload: []byte("1")}}
			c.accept(client.Packet{Message: &mqtt.Message{Topic: "a", Payload: []byte("1"), Retain: true}})
			<-link.published
			c.retained.BeginProbe("a")
			c.retained.EndProbe("a", true)
			time.Sleep(test.waited)
			go func() {
				for {
					if _, open := <-c.replies; !open {
						return
					}
					time.Sleep(time.Second)
					c.deliveries.Add(test.queued)
					c.pings.answered()
				}
			}()
			defer close(c.replies)
			if err := c.tick(context.Background()); err != nil {
				t.Fatal(err)
			}
			if cleared := len(link.published) > 0; cleared != test.cleared {
				t.Errorf("%s: cleared = %v", test.name, cleared)
			}
		})
	}
}
