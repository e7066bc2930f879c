package bridge

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"go.uber.org/goleak"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// memoryLink is a Link whose backlog and disk the test controls.
type memoryLink struct {
	published chan *mqtt.Message
	wake      chan struct{}

	mu      sync.Mutex
	backlog []delivery.Outgoing
	seq     uint64
	taken   uint64
	ticket  store.Ticket
	held    []*mqtt.Message // set before the bridge starts
}

func (l *memoryLink) add(topic, payload string, qos byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.seq++
	l.backlog = append(l.backlog, delivery.Outgoing{Seq: l.seq, Message: mqtt.Message{Topic: topic, Payload: []byte(payload), QoS: qos}})
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *memoryLink) Next(ctx context.Context) (delivery.Outgoing, error) {
	for {
		l.mu.Lock()
		if i := slices.IndexFunc(l.backlog, func(o delivery.Outgoing) bool { return o.Seq > l.taken }); i >= 0 {
			defer l.mu.Unlock()
			l.taken = l.backlog[i].Seq
			return l.backlog[i], nil
		}
		l.mu.Unlock()
		select {
		case <-l.wake:
		case <-ctx.Done():
			return delivery.Outgoing{}, ctx.Err()
		}
	}
}

func (l *memoryLink) Done(seq uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.backlog = slices.DeleteFunc(l.backlog, func(o delivery.Outgoing) bool { return o.Seq == seq })
}

func (l *memoryLink) Rewind() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.taken = 0
}

func (l *memoryLink) Backlog() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.backlog)
}

func (l *memoryLink) setTicket(t store.Ticket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ticket = t
}

func (l *memoryLink) Publish(m *mqtt.Message) store.Ticket {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.published <- m
	return l.ticket
}

func (l *memoryLink) Keep(*mqtt.Message) store.Ticket     { return store.Ticket{} }
func (l *memoryLink) WithdrawClearings(func(string) bool) {}
func (l *memoryLink) IsQueued(string) bool                { return false }
func (l *memoryLink) Retained(string) []*mqtt.Message     { return l.held }

// A script plays a 3.1.1 broker, packet by packet, for what no real one does on cue.
type script struct {
	t        *testing.T
	listener net.Listener
	dir      *store.Dir
	options  Options
	link     *memoryLink
	bridge   *Bridge

	level    protocol // the one that it takes
	refuse   string   // a filter
	mute     bool     // subscriptions get no answer, and go to the inbox
	clientID string
	conn     net.Conn
	inbox    chan packets.ControlPacket
}

func newScript(t *testing.T, level protocol, filters ...string) *script {
	s := &script{
		t: t, level: level, listener: must(net.Listen("tcp", "127.0.0.1:0")), dir: must(store.Open(t.TempDir())),
		link: &memoryLink{published: make(chan *mqtt.Message, 100), wake: make(chan struct{}, 1)},
	}
	u := config.Upstream{URL: []string{"tcp://" + s.listener.Addr().String()}, Protocol: "3.1.1"}
	u.Topics = []config.UpstreamTopic{{Filter: "#", Direction: "out", QoS: 2}}
	for _, filter := range filters {
		u.Topics = append(u.Topics, config.UpstreamTopic{Filter: filter, Direction: "both", QoS: 2})
	}
	s.options = Options{Upstream: u, Link: s.link, DB: must(s.dir.DB("bridge")), MaxPacketSize: 1024, Log: slog.New(slog.DiscardHandler)}
	s.bridge = must(Start(s.options))
	t.Cleanup(func() {
		_ = s.listener.Close()
		s.stop()
		_ = s.dir.Close()
	})
	return s
}

func (s *script) stop() {
	s.bridge.stop()
	s.hangUp()
	if err := s.bridge.Close(); err != nil {
		s.t.Error(err)
	}
}

func (s *script) restart() {
	s.stop()
	s.link.Rewind()
	s.bridge = must(Start(s.options))
	s.accept(true)
}

func (s *script) hangUp() {
	if s.conn != nil {
		_ = s.conn.Close()
	}
}

// accept takes the next connection. Queued sends what the session had waiting.
func (s *script) accept(sessionPresent bool, queued ...func()) {
	for {
		s.hangUp()
		s.conn = must(s.listener.Accept())
		connect := must(packets.ReadPacket(s.conn)).(*packets.ConnectPacket)
		ack := packets.NewControlPacket(packets.Connack).(*packets.ConnackPacket)
		if protocol(connect.ProtocolVersion) == s.level {
			s.clientID, ack.SessionPresent, s.inbox = connect.ClientIdentifier, sessionPresent, make(chan packets.ControlPacket, 2*maxInFlight)
			_ = ack.Write(s.conn)
			for _, send := range queued {
				send()
			}
			go s.serve(s.conn, s.inbox, s.refuse, s.mute)
			return
		}
		ack.ReturnCode = packets.ErrRefusedBadProtocolVersion
		_ = ack.Write(s.conn)
	}
}

// serve answers requests, and leaves messages and acknowledgements to the test.
func (s *script) serve(conn net.Conn, inbox chan<- packets.ControlPacket, refuse string, mute bool) {
	defer close(inbox)
	for {
		p, err := packets.ReadPacket(conn)
		if err != nil {
			return
		}
		switch p := p.(type) {
		case *packets.PingreqPacket:
			_ = packets.NewControlPacket(packets.Pingresp).Write(conn)
		case *packets.UnsubscribePacket:
			writeShort(conn, mqtt.TypeUnsuback, p.MessageID)
		case *packets.SubscribePacket:
			if mute && p.Topics[0] != versionTopic {
				inbox <- p
				continue
			}
			if i := slices.Index(p.Topics, refuse); i >= 0 {
				p.Qoss[i] = 0x80
			}
			_ = (&packets.SubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Suback}, MessageID: p.MessageID, ReturnCodes: p.Qoss}).Write(conn)
		default:
			inbox <- p
		}
	}
}

func writeShort(conn net.Conn, kind mqtt.Type, id uint16) {
	first := byte(kind) << 4
	if kind == mqtt.TypePubrel {
		first |= 2
	}
	_, _ = conn.Write([]byte{first, 2, byte(id >> 8), byte(id)})
}

func (s *script) send(kind mqtt.Type, id uint16) { writeShort(s.conn, kind, id) }

func (s *script) publish(id uint16, topic, payload string, qos byte) {
	header := packets.FixedHeader{MessageType: packets.Publish, Qos: qos}
	_ = (&packets.PublishPacket{FixedHeader: header, MessageID: id, TopicName: topic, Payload: []byte(payload)}).Write(s.conn)
}

func (s *script) retain(id uint16, topic, payload string) {
	header := packets.FixedHeader{MessageType: packets.Publish, Qos: 1, Retain: true}
	_ = (&packets.PublishPacket{FixedHeader: header, MessageID: id, TopicName: topic, Payload: []byte(payload)}).Write(s.conn)
}

func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(testkit.Patience):
		t.Fatal("nothing arrived")
	}
	return value
}

// next returns the bridge's next packet, which must be a P.
func next[P packets.ControlPacket](s *script) P {
	s.t.Helper()
	got := receive(s.t, s.inbox)
	p, ok := got.(P)
	if !ok {
		s.t.Fatalf("got %v, want a %T", got, p)
	}
	return p
}

func (s *script) expectMessage(payload string) *packets.PublishPacket {
	s.t.Helper()
	p := next[*packets.PublishPacket](s)
	if string(p.Payload) != payload {
		s.t.Fatalf("the upstream got %q, want %q", p.Payload, payload)
	}
	return p
}

func (s *script) expectLocal(payload string) {
	s.t.Helper()
	if m := receive(s.t, s.link.published); string(m.Payload) != payload {
		s.t.Fatalf("published %q locally, want %q", m.Payload, payload)
	}
}

func (s *script) expectNothing() {
	s.t.Helper()
	select {
	case p := <-s.inbox:
		s.t.Fatalf("got %v too early", p)
	case <-time.After(50 * time.Millisecond):
	}
}

func (s *script) await(what string, holds func(Status) bool) {
	s.t.Helper()
	testkit.Eventually(s.t, what, func() bool { return holds(s.bridge.Status()) })
}
