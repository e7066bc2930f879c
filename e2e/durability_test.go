package e2e

import (
	"cmp"
	"flag"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

var (
	kills    = flag.Int("kills", 20, "how often the kill test kills the broker under traffic")
	killSeed = flag.Uint64("kill-seed", 0, "the seed that chooses the moments of those kills")
)

func serveForAlice(t *testing.T, settings ...string) *testkit.Server {
	t.Helper()
	return testkit.Serve(t, map[string]string{
		"mqttguard.yaml":     testkit.Config + strings.Join(settings, "\n"),
		"passwd":             testkit.Passwords("alice"),
		"policies/test.yaml": `entities: {all: {topics: ["#"], owner: alice}}`,
	})
}

// numberSender publishes 1, 2, 3 and so on, and keeps its side of the session across connections.
type numberSender struct {
	qos        byte
	last       int
	unfinished []int
	received   map[int]bool // PUBREC has come
}

func (s *numberSender) packet(n int, again bool) io.WriterTo {
	id := uint16(n%1000 + 1) // so that ids are used again
	if s.received[n] {
		return &packets.Pubrel{PacketID: id}
	}
	return &packets.Publish{Topic: strconv.Itoa(int(s.qos)), Payload: []byte(strconv.Itoa(n)), QoS: s.qos, PacketID: id, Duplicate: again, Retain: true}
}

// run sends until the connection ends, or until all up to the number limit is finished.
func (s *numberSender) run(c *raw.Client, limit int, progress func()) {
	for _, n := range s.unfinished {
		_ = c.TrySend(s.packet(n, true))
	}
	for {
		for len(s.unfinished) < 20 && s.last < limit {
			s.last++
			s.unfinished = append(s.unfinished, s.last)
			_ = c.TrySend(s.packet(s.last, false))
		}
		if len(s.unfinished) == 0 {
			return
		}
		answer, err := c.Receive()
		if err != nil {
			return
		}
		if _, ok := answer.(*packets.Pubrec); ok { // answers keep their order
			n := s.unfinished[slices.IndexFunc(s.unfinished, func(n int) bool { return !s.received[n] })]
			s.received[n] = true
			_ = c.TrySend(s.packet(n, false))
		} else {
			s.unfinished = s.unfinished[1:]
			progress()
		}
	}
}

// numberReceiver takes in both streams, and keeps its side of the session across connections.
type numberReceiver struct {
	t          *testing.T
	highest    [3]int         // by QoS
	repeats    int            // at QoS 1, which allows them
	unreleased map[uint16]int // numbers by packet id
}

func (r *numberReceiver) run(c *raw.Client) {
	for {
		packet, err := c.Receive()
		switch p := packet.(type) {
		case *packets.Pubrel:
			delete(r.unreleased, p.PacketID)
			_ = c.TrySend(&packets.Pubcomp{PacketID: p.PacketID})
		case *packets.Publish:
			if p.Topic == "end" {
				return
			}
			r.take(c, p)
		}
		if err != nil {
			return
		}
	}
}

func (r *numberReceiver) take(c *raw.Client, p *packets.Publish) {
	n, _ := strconv.Atoi(string(p.Payload))
	next := r.highest[p.QoS] + 1
	if p.QoS == 1 {
		if n > next {
			r.t.Errorf("QoS 1: got %d before %d", n, next)
		} else if n < next {
			r.repeats++
		}
		_ = c.TrySend(&packets.Puback{PacketID: p.PacketID})
	} else {
		// A client takes a message under an unreleased id for a repeat, and drops it.
		if want := cmp.Or(r.unreleased[p.PacketID], next); n != want {
			r.t.Errorf("QoS 2: got %d, want %d", n, want)
		}
		r.unreleased[p.PacketID] = n
		_ = c.TrySend(&packets.Pubrec{PacketID: p.PacketID})
	}
	r.highest[p.QoS] = max(n, next-1)
}

func TestNothingAcknowledgedIsLostOrDoubledByKills(t *testing.T) {
	t.Parallel()
	s := serveForAlice(t, "limits: {max_queued_messages: 1000000}") // a full queue may drop messages
	random := rand.New(rand.NewPCG(*killSeed, 9))
	raw.Connect(t, s.Address, "alice", raw.Session("receiver")).Subscribe("#", 2).Leave()
	receiver := &numberReceiver{t: t, unreleased: map[uint16]int{}}
	senders := []*numberSender{{qos: 1}, {qos: 2, received: map[int]bool{}}}
	connect := func(id string) *raw.Client { return raw.Connect(t, s.Address, "alice", raw.Session(id)) }

	for range *kills {
		var traffic sync.WaitGroup
		if random.IntN(4) > 0 { // sometimes the receiver is away
			c := connect("receiver")
			traffic.Go(func() { receiver.run(c) })
		}
		var due sync.WaitGroup
		for _, sender := range senders {
			c, left, reached := connect("sender "+strconv.Itoa(int(sender.qos))), 1+random.IntN(150), sync.OnceFunc(due.Done)
			due.Add(1)
			traffic.Go(func() {
				defer reached()
				sender.run(c, 1<<30, func() {
					if left--; left == 0 {
						reached()
					}
				})
			})
		}
		due.Wait()
		// An acknowledgement follows a commit. This spreads the kills over the next ones.
		time.Sleep(time.Duration(random.Int64N(int64(10 * time.Millisecond))))
		s.Kill()
		traffic.Wait()
		if random.IntN(5) == 0 { // sometimes it dies again while it starts
			s.Process.Restart()
			time.Sleep(time.Duration(random.Int64N(int64(50 * time.Millisecond))))
			s.Kill()
		}
		s.Restart()
		for _, sender := range senders {
			c := raw.Connect(t, s.Address, "alice").Subscribe(strconv.Itoa(int(sender.qos)), 0)
			if kept, _ := strconv.Atoi(string(raw.Next[*packets.Publish](c).Payload)); kept < sender.unfinished[0]-1 {
				t.Fatalf("%d is retained, but %d was acknowledged", kept, sender.unfinished[0]-1)
			}
			c.Leave()
		}
		if t.Failed() {
			return
		}
	}

	for _, sender := range senders {
		sender.run(connect("sender "+strconv.Itoa(int(sender.qos))), sender.last, func() {})
	}
	raw.Connect(t, s.Address, "alice").Publish("end", "", 1)
	receiver.run(connect("receiver"))
	if want := [3]int{0, senders[0].last, senders[1].last}; receiver.highest != want {
		t.Errorf("the receiver got up to %v, want %v", receiver.highest, want)
	}
	t.Logf("result: %d kills, %d messages at QoS 1 (%d repeats), %d at QoS 2", *kills, senders[0].last, receiver.repeats, senders[1].last)
}

func TestSIGTERMClosesUnderLoad(t *testing.T) {
	t.Parallel()
	s := serveForAlice(t)
	raw.Dial(t, s.Address)                                                 // never logs in
	raw.Connect(t, s.Address, "alice", raw.Session("c")).Subscribe("#", 1) // never reads
	publisher := raw.Connect(t, s.Address, "alice")
	for range 30 {
		publisher.Publish("large", strings.Repeat("x", 500_000), 1)
	}
	sender, flowing, done := &numberSender{qos: 1}, make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		sender.run(publisher, 1<<30, sync.OnceFunc(func() { close(flowing) }))
	}()
	<-flowing
	idle, start := raw.Connect(t, s.Address, "alice"), time.Now()
	s.Stop()
	if took := time.Since(start); took > 5*time.Second {
		t.Errorf("closing took %v", took)
	}
	idle.ExpectDisconnect(0x8b)
	<-done
}

func TestAMosquittoBridgesInWithItsDefaults(t *testing.T) {
	t.Parallel()
	s := serveForAlice(t)
	here := s.Connect("alice").Subscribe("#")
	here.Retain("before", "kept")
	here.Expect("before", "kept")
	m := testkit.Mosquitto(t, "connection guard\naddress "+s.Address+"\ntopic # both 1\nremote_username alice\nremote_password "+testkit.Password("alice")+"\n")
	there := testkit.Connect(t, m.Address, testkit.Options{}).Subscribe("#")
	there.Expect("before", "kept")
	for i := range 5 { // an echo would come before the next number
		for _, from := range []*testkit.Client{here, there} {
			from.Retain("ping", strconv.Itoa(i))
			here.Expect("ping", strconv.Itoa(i))
			there.Expect("ping", strconv.Itoa(i))
		}
	}
	here.Retain("flag", "set")
	there.Expect("flag", "set")
	if got := testkit.Connect(t, m.Address, testkit.Options{}).Subscribe("flag").Next(); !got.Retain {
		t.Error("the retain flag was lost on the way")
	}
}
