package broker

import (
	"bytes"
	"crypto/tls"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func TestAStalledSubscriberCostsBoundedMemoryAndSlowsNoOne(t *testing.T) {
	const limit = 1 << 20
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxQueuedBytes = limit })
	r.connect("alice").Subscribe("#", 0) // and never reads again
	healthy, publisher := r.connect("alice").Subscribe("#", 0), r.connect("alice")
	payload := strings.Repeat("x", 100_000)
	for sent := 0; r.hub.Stats().Dropped[delivery.QueueFull] < 10; sent++ {
		if sent > 5000 {
			t.Fatal("nothing is dropped")
		}
		publisher.Publish("alice/a", payload, 1)
		healthy.Expect(payload)
		if queued := r.hub.Stats().QueuedBytes; queued > limit {
			t.Fatalf("%d bytes are queued", queued)
		}
	}
	r.waitLog("the queue is full")
}

func TestAFullQueueKeepsItsOldestMessages(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxQueuedMessages = 3 })
	r.connect("alice", raw.Session("c")).Subscribe("#", 1).Leave()
	publisher := r.connect("alice")
	for i := range 5 {
		publisher.Publish("alice/a", strconv.Itoa(i), 1)
	}
	c := r.connect("alice", raw.Session("c"))
	for i := range 3 {
		c.Take(strconv.Itoa(i))
	}
	c.ExpectSilence()
	same(t, "the drops", r.hub.Stats().Dropped[delivery.QueueFull], 2)
}

func TestOneRequesterCannotFillAllQueues(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxTotalQueuedBytes = 4 << 20 })
	for i := range 10 {
		r.connect("eve", raw.Session(strconv.Itoa(i))).Subscribe("#", 1).Leave()
	}
	r.connect("alice", raw.Session("c")).Subscribe("#", 1).Leave()
	eve, payload := r.connect("eve"), strings.Repeat("x", 50_000)
	for range 10 {
		eve.Publish("eve/a", payload, 1)
	}
	r.connect("alice").Publish("alice/a", payload, 1)
	r.connect("alice", raw.Session("c")).Expect(payload)
	same(t, "the drops", r.hub.Stats().Dropped[delivery.QueueFull], 38)
}

func TestAFullRetainedStoreAcknowledgesNothingThatItCannotKeep(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxRetainedBytes = 2000 })
	c, watcher, payload := r.connect("alice"), r.connect("alice").Subscribe("alice/b", 0), strings.Repeat("x", 1000)
	c.Retain("alice/a", payload)
	c.Retain("alice/a", payload)
	same(t, "the code", c.TryPublish(&packets.Publish{Topic: "alice/b", Payload: []byte(payload + "1"), QoS: 1, Retain: true}), 0x97)
	old := raw.Dial(t, r.address)
	old.Exchange(raw.ConnectV3(4, "alice", "old"), []byte{0x20, 2, 0, 0})
	old.Exchange(raw.Packet(0x33, raw.Text("alice/b"), []byte{0, 1}, []byte(payload+"2")), nil)
	old.ExpectClosed()
	c.Post(&packets.Publish{Topic: "alice/b", Payload: []byte(payload + "live"), Retain: true})
	watcher.Expect(payload + "live")
	c.Retain("alice/a", "")
	c.Retain("alice/b", payload)
}

func TestPacketSizeAndTopicDepth(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxPacketSize, r.cfg.Limits.MaxTopicLevels = 300_000, 3 })
	c := r.connect("alice")
	same(t, "Maximum Packet Size", *c.Connack.Properties.MaximumPacketSize, 300_000)
	c.Publish("alice/a/b", strings.Repeat("x", 300_000-18), 1)
	same(t, "the code for a deep filter", c.TrySubscribe(packets.SubOptions{Topic: "a/b/c/d"}, nil), 0x8f)
	c.Exchange(raw.Packet(0x30, make([]byte, 300_000-3))[:4], nil) // the header alone is enough
	c.ExpectDisconnect(0x95)
	c = r.connect("alice")
	c.Send(&packets.Publish{Topic: "alice/a/b/c"})
	c.ExpectDisconnect(0x90)
}

func TestCountsOfSubscriptionsSessionsAndConnections(t *testing.T) {
	r := newRig(t, entities, func(r *rig) {
		r.cfg.Limits.MaxSubscriptions, r.cfg.Limits.MaxSessions, r.cfg.Limits.MaxConnections = 2, 1, 2
	})
	c := r.connect("alice", raw.Session("c")).Subscribe("a", 0).Subscribe("b", 0).Subscribe("b", 1)
	same(t, "the code for a third subscription", c.TrySubscribe(packets.SubOptions{Topic: "c"}, nil), 0x97)
	refused := raw.Try(t, r.address, "alice", raw.Session("d"))
	same(t, "the code for a second persistent session", refused.Connack.ReasonCode, 0x97)
	refused.ExpectClosed()
	second := r.connect("alice")
	raw.Dial(t, r.address).ExpectClosed()
	r.waitLog("limits.max_connections")
	second.Leave()
	r.connect("alice")
}

func TestASilentOrSlowStrangerIsCutOff(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.ConnectTimeout = 50 * time.Millisecond })
	c := raw.Dial(t, r.address)
	_ = c.TrySend(bytes.NewReader([]byte{0x10, 0x7f}))
	c.ExpectClosed()
	r.waitLog("limits.connect_timeout")
}

func TestFailedLoginsAreLimitedAndLogNoSecret(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxFailedLogins = 3 })
	for range 3 {
		wrong := raw.Try(t, r.address, "alice", func(c *packets.Connect) { c.Password = []byte("hunter2") })
		same(t, "the code", wrong.Connack.ReasonCode, 0x86)
	}
	same(t, "the code for the right password, now", raw.Try(t, r.address, "alice").Connack.ReasonCode, 0x9f)
	same(t, "the code for an unknown user", raw.Try(t, r.address, "hunter2").Connack.ReasonCode, 0x86)
	r.connect("bob")
	same(t, "a password in the log", strings.Contains(r.logged.String(), "hunter2"), false)
}

func TestTrafficThatNeedsNoDiskLeavesSessionsAlone(t *testing.T) {
	r := newRig(t, entities)
	subscriber := r.connect("alice", raw.Will("alice/will", "x", 0)).Subscribe("#", 2)
	for qos := range byte(3) {
		r.connect("alice").Publish("alice/a", "x", qos)
		subscriber.Take("x")
	}
	subscriber.Cut()
	testkit.Eventually(t, "the will", func() bool { return r.hub.Stats().Received == 4 })
	db, err := r.engine.Dir.DB("sessions")
	if err != nil {
		t.Fatal(err)
	}
	stats := db.Stats()
	same(t, "the writes", stats.TxStats.GetWrite(), 0)
}

func TestAPanicEndsOneConnection(t *testing.T) {
	var logged logBuffer
	faulty := onLog(func(line string) { // stands in for a bug deep in a message's path
		if strings.Contains(line, "msg=denied") {
			panic("a payload, perhaps")
		}
	})
	r := newRig(t, entities, func(r *rig) { r.options.Log = slog.New(slog.NewTextHandler(io.MultiWriter(faulty, &logged), nil)) })
	alice, eve := r.connect("alice").Subscribe("#", 0), r.connect("eve")
	eve.Send(&packets.Publish{Topic: "alice/a"})
	eve.ExpectDisconnect(0x80)
	r.connect("alice").Publish("alice/a", "goes on", 1)
	alice.Expect("goes on")
	same(t, "the panic is logged", strings.Contains(logged.String(), "recovered from a panic"), true)
	same(t, "its value is logged", strings.Contains(logged.String(), "perhaps"), false)
}

func TestAStalledTLSClientCanBeTakenOver(t *testing.T) {
	ca := testkit.NewCA(t)
	pair := ca.Issue("server")
	dir := testkit.Dir(t, map[string]string{"cert": pair.Cert, "key": pair.Key})
	r := newRig(t, entities, func(r *rig) {
		r.cfg.Listeners = append(r.cfg.Listeners, config.Listener{Address: "127.0.0.1:0", TLS: &config.TLS{Cert: dir + "/cert", Key: dir + "/key"}})
	})
	socket, settings := raw.Dial(t, r.Addresses()[1].String()), ca.ClientTLS()
	settings.ServerName = "localhost"
	secure := tls.Client(socket.Conn, settings)
	_, _ = secure.Write(append(raw.ConnectV3(4, "eve", "e"), raw.Packet(0x82, []byte{0, 1}, raw.Text("#"), []byte{0})...))
	if _, err := io.ReadFull(secure, make([]byte, 9)); err != nil { // CONNACK and SUBACK
		t.Fatal(err)
	}
	feeder := r.connect("eve")
	for range 16 {
		feeder.Publish("eve/a", strings.Repeat("x", 1<<20), 1)
	}
	// The alert that answers a damaged record has to wait behind the stalled write.
	socket.Exchange(append([]byte{23, 3, 3, 0, 32}, make([]byte, 32)...), nil)
	feeder.ExpectSilence()
	raw.Dial(t, r.address).Exchange(raw.ConnectV3(4, "eve", "e"), []byte{0x20, 2, 0, 0})
}

func TestOneClientCannotMultiplyTheWorkOfAMessage(t *testing.T) {
	r := newRig(t, entities)
	eve := r.connect("eve")
	for i := range 16 {
		eve.Subscribe("$share/"+strconv.Itoa(i)+"/#", 0)
	}
	same(t, "the code for one group more", eve.TrySubscribe(packets.SubOptions{Topic: "$share/more/#"}, nil), 0x97)
	eve.Exchange(raw.Packet(0x82, []byte{0, 1, 0}, bytes.Repeat(append(raw.Text("+/+/z"), 0), 10_001)), nil)
	eve.ExpectDisconnect(0x97)
}

func TestAFailingDiskSparesWhatDoesNotNeedIt(t *testing.T) {
	r := newRig(t, entities)
	r.connect("alice", raw.Session("c")).Subscribe("alice/#", 1).Leave()
	db, err := r.engine.Dir.DB("sessions")
	if err != nil || db.Close() != nil {
		t.Fatal("cannot break the database")
	}
	bob := r.connect("bob")
	bob.Post(&packets.Publish{Topic: "bob/a", Payload: []byte("x"), Retain: true})
	r.waitLog("cannot save")
	bob.Publish("bob/b", "x", 1)
	r.connect("alice", raw.Session("c")).Subscribe("alice/#", 1)
	if r.Close() == nil {
		t.Error("Close hides that changes were lost")
	}
	r.start() // for the rig to stop
}
