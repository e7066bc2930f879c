package broker

import (
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/guard/devices"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

const eveWrites = entities + "policies:\n  guest: {entities: [own], access: [write], when: requester.name == \"eve\"}\n"

func perUser(limits config.UserLimits) func(*rig) {
	return func(r *rig) { r.cfg.Limits.PerUser = limits }
}

// device makes a login for all of an owner's topics.
func (r *rig) device(owner string) raw.Option {
	r.t.Helper()
	d, password, err := r.accounts.devices.Add(devices.Maker{Owner: owner}, "sensor", []string{owner + "/#"})
	if err != nil {
		r.t.Fatal(err)
	}
	return func(c *packets.Connect) { c.Username, c.Password = d.Login, []byte(password) }
}

func tryRetain(c *raw.Client, topic string, size int) byte {
	return c.TryPublish(&packets.Publish{Topic: topic, Payload: []byte(strings.Repeat("x", size)), QoS: 1, Retain: true})
}

// fillRetained retains ever smaller messages until not even one byte fits.
func fillRetained(c *raw.Client, prefix string) {
	for i, size := 0, 2000; size > 0; i++ {
		if tryRetain(c, prefix+strconv.Itoa(i), size) != 0 {
			size /= 4
		}
	}
}

func TestAFloodLeavesRoomToRetain(t *testing.T) {
	for _, flooded := range []string{"eve/", "alice/"} {
		r := newRig(t, eveWrites, func(r *rig) { r.cfg.Limits.MaxRetainedBytes = 40_000 })
		device := r.device("eve")
		r.connect("alice").Retain("alice/door", "open")
		fillRetained(r.connect("eve"), flooded)
		r.restart()
		same(t, "the code for her device", tryRetain(r.connect("", device), "eve/more", 1000), 0x97)

		alice, eve, longer := r.connect("alice"), r.connect("eve"), strings.Repeat("closed", 200)
		alice.Post(&packets.Publish{Topic: "alice/door", Payload: []byte(longer), Retain: true})
		alice.ExpectSilence()
		eve.Post(&packets.Publish{Topic: "alice/door", Payload: []byte(longer + longer), Retain: true})
		eve.ExpectSilence()
		alice.Subscribe("alice/door", 0).Expect(longer)
		r.connect("bob").Retain("bob/door", longer)
	}
}

func TestAFloodLeavesPersistentSessions(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxSessions = 8 })
	device := r.device("eve")
	for i := range 6 {
		r.connect("", device, raw.Session(strconv.Itoa(i))).Leave()
	}
	r.restart()
	same(t, "the code for a seventh", raw.Try(t, r.address, "eve", raw.Session("more")).Connack.ReasonCode, 0x97)
	r.connect("", device, raw.Session("0"), func(c *packets.Connect) { c.CleanStart = true })
	r.connect("alice", raw.Session("c"))
	r.connect("bob", raw.Session("c"))
}

func TestAFloodEvictsOnlyItsOwnLatestValues(t *testing.T) {
	r := newRig(t, eveWrites, func(r *rig) { r.cfg.Limits.MaxContextTopics = 20 })
	r.connect("alice").Publish("alice/door", "open", 1)
	for round := range 2 {
		eve := r.connect("eve")
		for i := range 100 {
			eve.Publish([]string{"alice/", "made-up" + strconv.Itoa(i) + "/"}[round]+strconv.Itoa(i), "x", 1)
		}
		r.restart()
	}
	_, kept := r.engine.Guard.Latest("alice/door")
	topics, _ := r.engine.Context.Usage()
	same(t, "that her value is kept", kept, true)
	same(t, "the number of values", topics, 20)
}

func TestConnectionsAndSessionsOfOneUser(t *testing.T) {
	r := newRig(t, entities, perUser(config.UserLimits{Connections: 2, Sessions: 1}))
	device := r.device("eve")
	first := r.connect("eve", raw.Session("a"))
	same(t, "the code for a second session", raw.Try(t, r.address, "", device, raw.Session("b")).Connack.ReasonCode, 0x97)
	second := r.connect("", device)
	same(t, "the code for a third connection", raw.Try(t, r.address, "eve").Connack.ReasonCode, 0x97)
	r.waitLog("limits.per_user.connections")
	r.connect("alice", raw.Session("a"))
	r.connect("eve", raw.Session("a"))
	first.ExpectDisconnect(0x8e)
	second.Leave()
	r.connect("eve")
}

func TestRetainedBytesOfOneUser(t *testing.T) {
	r := newRig(t, eveWrites, perUser(config.UserLimits{RetainedBytes: 2000}))
	eve, alice := r.connect("eve"), r.connect("alice")
	same(t, "the code for her first", tryRetain(eve, "eve/a", 1000), 0)
	same(t, "the code for replacing it", tryRetain(eve, "eve/a", 1100), 0)
	same(t, "the code for alice", tryRetain(alice, "alice/a", 1000), 0)
	same(t, "the code for taking alice's over", tryRetain(eve, "alice/a", 1000), 0x97)
	same(t, "the code for her device", tryRetain(r.connect("", r.device("eve")), "eve/b", 1000), 0x97)
	eve.Retain("eve/a", "")
	same(t, "the code after clearing", tryRetain(eve, "eve/b", 1000), 0)
}

func TestARateSlowsTheSenderAndLosesNothing(t *testing.T) {
	const perSecond, count = 10, 30 // two seconds, which is past the keep-alive time
	r := newRig(t, entities, perUser(config.UserLimits{MessagesPerSecond: perSecond}))
	reader := r.connect("eve").Subscribe("eve/#", 0)
	eve := r.connect("eve", func(c *packets.Connect) { c.KeepAlive = 1 })
	var all []io.WriterTo
	for i := range count {
		all = append(all, &packets.Publish{Topic: "eve/a", Payload: []byte(strconv.Itoa(i)), QoS: 1, PacketID: eve.NextID()})
	}
	started := time.Now()
	eve.Send(all...)
	r.connect("alice").Publish("alice/a", "x", 1)
	acks, pings := 0, 0
	for acks < count {
		switch packet, err := eve.Receive(); packet.(type) {
		case *packets.Puback:
			acks++
		case *packets.Pingresp:
			pings++
		default:
			t.Fatalf("got %v, %v", packet, err)
		}
	}
	same(t, "that it was slowed", time.Since(started) >= (count-perSecond)*time.Second/perSecond, true)
	same(t, "that it heard from the broker meanwhile", pings > 0, true)
	for i := range count {
		reader.Expect(strconv.Itoa(i))
	}
}

func TestASlowedSenderMayLeaveBeforeItIsRead(t *testing.T) {
	const perSecond, count = 1000, 5000
	r := newRig(t, entities, perUser(config.UserLimits{MessagesPerSecond: perSecond}))
	eve := r.connect("eve", func(c *packets.Connect) { c.KeepAlive = 1 })
	for range count { // one by one, so that the broker's receive buffer stays small
		eve.Send(&packets.Publish{Topic: "eve/a", Payload: make([]byte, 200)})
	}
	_ = eve.Close()
	testkit.Eventually(t, "all her messages", func() bool { return r.hub.Stats().Received == count })
}

func TestReconnectingNeitherResetsTheRateNorLosesMessages(t *testing.T) {
	r := newRig(t, eveWrites, perUser(config.UserLimits{MessagesPerSecond: 1}))
	reader, script := r.connect("alice").Subscribe("#", 0), func(c *packets.Connect) { c.ClientID = "script" }
	started := time.Now()
	first := r.connect("eve", script)
	first.Publish("alice/a", "first", 1)
	first.Leave()
	r.connect("eve", script).Send(&packets.Publish{Topic: "alice/a", Payload: []byte("second")}, &packets.Publish{Topic: "alice/a", Payload: []byte("third")}, &packets.Disconnect{})
	r.waitLog("slowed down")
	r.connect("eve", script)
	for _, payload := range []string{"first", "second", "third"} {
		reader.Expect(payload)
	}
	same(t, "that it was slowed", time.Since(started) >= 2*time.Second, true)
}

func TestComingBackCannotCutOffALongBacklog(t *testing.T) {
	t.Parallel()
	const perSecond, count = 100, 1000 // longer than a takeover waits
	r := newRig(t, entities, perUser(config.UserLimits{MessagesPerSecond: perSecond}))
	script := func(c *packets.Connect) { c.ClientID = "script" }
	first := r.connect("eve", script)
	first.Send(slices.Repeat([]io.WriterTo{&packets.Publish{Topic: "eve/a", Payload: make([]byte, 200)}}, count)...)
	_ = first.Close()
	r.waitLog("slowed down")
	testkit.Eventually(t, "her to be let in", func() bool { return raw.Try(t, r.address, "eve", script).Connack.ReasonCode == 0 })
	same(t, "the number of messages read", r.hub.Stats().Received, count)
}
