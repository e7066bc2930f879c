package delivery

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const (
	alicesFlat = "entities: {flat: {topics: [flat/#], owner: alice}}\npolicies:\n  none: {entities: [flat], when: requester.name == \"nobody\"}\n"
	cloudReads = "  cloud: {entities: [flat], when: requester.name == \"cloud\"}\n"
	cloudRough = "  cloud: {entities: [flat], when: requester.name == \"cloud\", constraints: [round: {step: 10}]}\n"
	guestWrite = "  guest: {entities: [flat], access: [write], when: requester.name == \"guest\"}\n"
)

// openHub returns a hub, and a function that closes it before the test ends.
func openHub(t *testing.T, g *guard.Guard, db *bbolt.DB) (h *Hub, closeHub func()) {
	t.Helper()
	h, err := Open(Options{Guard: g, DB: db, Limits: config.Default().Limits, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	closeHub = func() {
		if !h.closed {
			if err := h.Close(); err != nil {
				t.Error(err)
			}
		}
	}
	t.Cleanup(closeHub)
	return h, closeHub
}

func linkAs(t *testing.T, h *Hub, name string) *Link {
	t.Helper()
	l, err := h.Link(LinkOptions{As: name, Filters: []LinkFilter{{Filter: "flat/#", QoS: 1}}})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func publishAs(t *testing.T, h *Hub, writer, topic, payload string, retain bool) {
	t.Helper()
	p := publisher{hub: h, client: guardtest.Client(writer)}
	defer p.flush()
	if code := p.publish(&mqtt.Message{Topic: topic, Payload: []byte(payload), QoS: 1, Retain: retain, Time: time.Now()}, "", unacknowledged); code != mqtt.Success {
		t.Fatalf("publishing gives %v", code)
	}
}

// backlog takes all that the link has for the upstream.
func backlog(l *Link) (payloads []string) {
	for {
		out, found, more := l.take()
		if found {
			payloads = append(payloads, string(out.Payload))
			l.Done(out.Seq)
		} else if !more {
			return payloads
		}
	}
}

func TestAQueueIsDecidedAgainAlsoAfterARestart(t *testing.T) {
	before := alicesFlat + guestWrite + cloudReads
	for name, c := range map[string]struct {
		as, after string
		want      []string
	}{
		"unchanged":               {"cloud", before, []string{"11", "22"}},
		"reader narrowed":         {"cloud", alicesFlat + guestWrite + cloudRough, []string{"10", "20"}},
		"reader revoked":          {"cloud", alicesFlat + guestWrite, nil},
		"writer revoked":          {"cloud", alicesFlat + cloudReads, []string{"11"}},
		"another owner":           {"cloud", strings.Replace(before, "alice", "bob", 1), nil},
		"trusted, writer revoked": {"", alicesFlat, []string{"11"}},
	} {
		t.Run(name, func(t *testing.T) {
			g, db := guardtest.New(t, before), guardtest.DB(t)
			h, closeHub := openHub(t, g, db)
			publishAs(t, h, "alice", "flat/a", "11", true) // queued when the link first comes
			linkAs(t, h, c.as)
			publishAs(t, h, "guest", "flat/b", "22", false)
			closeHub()

			h, _ = openHub(t, guardtest.New(t, c.after), db)
			l := linkAs(t, h, c.as)
			if got := backlog(l); !slices.Equal(got, c.want) || l.Backlog() != 0 {
				t.Errorf("got %q and %d are left, want %q", got, l.Backlog(), c.want)
			}
		})
	}
}

func TestAWithheldRetainedMessageIsKeptButNotSent(t *testing.T) {
	g := guardtest.New(t, alicesFlat+guestWrite)
	h, _ := openHub(t, g, guardtest.DB(t))
	publishAs(t, h, "guest", "flat/lock", "OPEN", true)
	g.UsePolicies(guardtest.Set(t, alicesFlat))
	l := linkAs(t, h, "")
	if sent, topics := backlog(l), g.Readings().Topics("alice"); len(sent)+len(topics) > 0 || len(l.Retained("flat/lock")) != 1 {
		t.Errorf("the upstream got %q, and alice sees %q", sent, topics)
	}
	g.UsePolicies(guardtest.Set(t, alicesFlat+guestWrite))
	if _, ok := g.Latest("flat/lock"); !ok {
		t.Error("undoing the reload did not bring it back")
	}
}

func TestARetainedMessageIsTheLatestValueUnlessANewerOneCame(t *testing.T) {
	imported, db := strings.Replace(alicesFlat, "alice", "null", 1)+guestWrite, guardtest.DB(t)
	h, closeHub := openHub(t, guardtest.New(t, imported), db)
	publishAs(t, h, "guest", "flat/a", "retained", true)
	closeHub()

	g := guardtest.New(t, alicesFlat+guestWrite) // with an empty context, as after a crash
	h, _ = openHub(t, g, db)
	expect := func(want string) {
		t.Helper()
		latest, _ := g.Readings().Latest("flat/a")
		if topics := g.Readings().Topics("alice"); string(latest.Payload) != want || !slices.Equal(topics, []string{"flat/a"}) {
			t.Errorf("alice has %q with %q, want %q", topics, latest.Payload, want)
		}
	}
	expect("retained")
	publishAs(t, h, "alice", "flat/a", "newer", false)
	expect("newer")
	if err := linkAs(t, h, "").Keep(&mqtt.Message{Topic: "flat/a", Payload: []byte("no news")}).Wait(context.Background()); err != nil {
		t.Fatal(err)
	}
	expect("newer")
}

func TestPacketIDsWrap(t *testing.T) {
	h, _ := openHub(t, guardtest.New(t, alicesFlat), guardtest.DB(t))
	s := h.newSession(sessionKey{"bob", "1"}, "bob", 0)
	const first = 3*packetIDs - 2
	for i, want := range []uint16{65534, 65535, 1, 2} {
		seq := first + uint64(i)
		if s.addInFlight(seq, 1, nil); packetID(seq) != want {
			t.Errorf("message %d has id %d, want %d", i, packetID(seq), want)
		}
	}
	for _, id := range []uint16{2, 65535, 1} {
		f := s.flightWithID(id)
		if f == nil || packetID(f.seq) != id {
			t.Fatalf("id %d finds %+v", id, f)
		}
		if s.finish(f); s.flightWithID(id) != nil {
			t.Errorf("id %d can be acknowledged twice", id)
		}
	}
	if s.flightWithID(3) != nil || s.flightWithID(65533) != nil {
		t.Error("an id that was never sent is in flight")
	}
	if !s.admits(first+packetIDs-1, 10) || s.admits(first+packetIDs, 10) || s.admits(first+4, 1) {
		t.Error("only an id that is still in use, or the Receive Maximum, may hold a message back")
	}
	if s.finish(s.flightWithID(65534)); !s.admits(first+packetIDs, 1) || s.flights.len() != 0 {
		t.Error("the id is not free after its acknowledgement")
	}
}

func TestALiveMessageAllocatesNothing(t *testing.T) {
	h, _ := openHub(t, guardtest.New(t, alicesFlat+cloudReads), guardtest.DB(t))
	var conns []*Conn
	for _, c := range [][2]string{{"alice", "$share/g/flat/#"}, {"cloud", "flat/+"}, {"eve", "#"}} {
		// No writer starts, as the test neither flushes nor fills a batch: there need be no socket.
		conn, err := h.Attach(nil, guardtest.Client(c[0]), &mqtt.Connect{Version: mqtt.V5, ReceiveMaximum: 1, MaxPacketSize: 1000}, mqtt.Connack{})
		if err == nil {
			err = conn.Subscribe(1, []mqtt.Subscription{{Filter: c[1], QoS: 1}})
		}
		if err != nil {
			t.Fatal(err)
		}
		*conn.pending = slices.Grow(*conn.pending, writeAt)
		conns = append(conns, conn)
	}
	p := &mqtt.Publish{Topic: []byte("flat/a"), Payload: []byte("1"), QoS: 1, ID: 1}
	id := uint16(0)
	allocations := testing.AllocsPerRun(99, func() {
		if err := conns[0].Publish(p); err != nil {
			t.Error(err)
		}
		id++
		conns[0].Acknowledged(mqtt.TypePuback, id, mqtt.Success)
		conns[1].Acknowledged(mqtt.TypePuback, id, mqtt.Success)
	})
	if sent := []uint64{conns[0].sent, conns[1].sent, conns[2].sent}; allocations != 0 || !slices.Equal(sent, []uint64{100, 100, 0}) {
		t.Errorf("%v allocations for each message, and %v were sent", allocations, sent)
	}
}
