package broker

import (
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func expiresIn(seconds uint32) raw.Option {
	return func(c *packets.Connect) { c.Properties.SessionExpiryInterval = &seconds }
}

func cleanStart(c *packets.Connect) { c.CleanStart = true }

// acrossRestarts runs a test twice: with a pause that does nothing, and with one that restarts.
func acrossRestarts(t *testing.T, policies string, test func(r *rig, pause func())) {
	t.Run("running", func(t *testing.T) { test(newRig(t, policies), func() {}) })
	t.Run("restarted", func(t *testing.T) {
		r := newRig(t, policies)
		test(r, r.restart)
	})
}

func TestAQueueKeepsItsOrder(t *testing.T) {
	acrossRestarts(t, entities, func(r *rig, pause func()) {
		c, publisher := r.connect("alice", raw.Session("a/b"), raw.ReceiveMaximum(10)).Subscribe("#", 1), r.connect("alice")
		for i := range 40 {
			publisher.Publish("alice/a", strconv.Itoa(i), 1)
		}
		c.Expect("0")
		c.Send(&packets.Puback{PacketID: c.Expect("1").PacketID}) // which lets 10 go out
		for i := 2; i <= 10; i++ {
			c.Expect(strconv.Itoa(i))
		}
		c.Cut()
		publisher.Publish("alice/a", "not for the absent", 0)
		pause()
		c = r.connect("alice", raw.Session("a/b"), raw.ReceiveMaximum(1))
		same(r.t, "Session Present", c.Connack.SessionPresent, true)
		for i := range 40 {
			if i != 1 {
				same(r.t, "DUP of "+strconv.Itoa(i), c.Take(strconv.Itoa(i)).Duplicate, i <= 10)
			}
		}
		c.ExpectSilence()
		same(r.t, "the bytes queued", r.hub.Stats().QueuedBytes, 0)
	})
}

func TestQoS2ComesInOnce(t *testing.T) {
	acrossRestarts(t, entities, func(r *rig, pause func()) {
		r.connect("alice", raw.Session("sub")).Subscribe("#", 1).Leave()
		message := &packets.Publish{Topic: "alice/a", Payload: []byte("once"), QoS: 2, PacketID: 7}
		c := r.connect("alice", raw.Session("pub"))
		c.Send(message)
		c.Cut()
		pause()
		c, message.Duplicate = r.connect("alice", raw.Session("pub")), true
		c.Send(message, &packets.Pubrel{PacketID: 7}, &packets.Pubrel{PacketID: 7})
		raw.Next[*packets.Pubrec](c)
		same(r.t, "the first PUBCOMP", raw.Next[*packets.Pubcomp](c).ReasonCode, 0)
		same(r.t, "the second PUBCOMP", raw.Next[*packets.Pubcomp](c).ReasonCode, 0x92)
		c.Send(&packets.Publish{Topic: "alice/a", Payload: []byte("same id"), QoS: 2, PacketID: 7})
		subscriber := r.connect("alice", raw.Session("sub"))
		subscriber.Take("once")
		subscriber.Take("same id")
	})
}

func TestQoS2GoesOutOnce(t *testing.T) {
	acrossRestarts(t, entities, func(r *rig, pause func()) {
		c := r.connect("alice", raw.Session("c")).Subscribe("#", 2)
		r.connect("alice").Publish("alice/a", "received", 2)
		r.connect("alice").Publish("alice/a", "unanswered", 2)
		received, unanswered := c.Expect("received").PacketID, c.Expect("unanswered").PacketID
		c.Send(&packets.Pubrec{PacketID: received})
		raw.Next[*packets.Pubrel](c)
		c.Cut()
		pause()
		c = r.connect("alice", raw.Session("c"))
		same(r.t, "the PUBREL's id", raw.Next[*packets.Pubrel](c).PacketID, received)
		same(r.t, "the PUBLISH's id", c.Take("unanswered").PacketID, unanswered)
	})
}

func TestRetainedMessagesAndSubscriptionsAreStoredWhole(t *testing.T) {
	acrossRestarts(t, entities, func(r *rig, pause func()) {
		long := "alice/" + strings.Repeat("x", 60000) // more than a bbolt key can hold
		c := r.connect("alice", raw.Session("c"))
		c.TrySubscribe(packets.SubOptions{Topic: "$share/g/alice/live", QoS: 1, RetainAsPublished: true}, &packets.Properties{SubscriptionIdentifier: new(3)})
		c.Post(&packets.Publish{Topic: long, Payload: []byte("kept"), Retain: true, Properties: &packets.Properties{User: []packets.User{{Key: "k", Value: "v"}}}})
		c.Retain("alice/gone", "x")
		c.Retain("alice/gone", "")
		pause()
		fresh := r.connect("alice").Subscribe("#", 0)
		same(r.t, "the user property", fresh.Expect("kept").Properties.User[0].Value, "v")
		fresh.ExpectSilence()
		r.connect("alice").Retain("alice/live", "")
		p := r.connect("alice", raw.Session("c")).Expect("")
		same(r.t, "the flag", p.Retain, true)
		same(r.t, "the subscription identifier", *p.Properties.SubscriptionIdentifier, 3)
	})
}

func TestAClientIDBelongsToItsRequester(t *testing.T) {
	r := newRig(t, entities)
	alice := r.connect("alice", raw.Session("shared")).Subscribe("#", 1)
	same(t, "eve's Session Present", r.connect("eve", raw.Session("shared")).Connack.SessionPresent, false)
	alice.ExpectSilence()
	alice.Leave()
	r.connect("alice").Publish("alice/a", "queued", 1)
	r.connect("eve", raw.Session("shared"), cleanStart).ExpectSilence()
	r.connect("alice", raw.Session("shared")).Expect("queued")
}

func TestTakeOver(t *testing.T) {
	acrossRestarts(t, entities, func(r *rig, pause func()) {
		first := r.connect("alice", raw.Session("c")).Subscribe("#", 1)
		second := r.connect("alice", raw.Session("c"))
		first.ExpectDisconnect(0x8e)
		r.connect("alice").Publish("alice/a", "inherited", 1)
		second.Expect("inherited")
		same(r.t, "Session Present after a clean start", r.connect("alice", raw.Session("c"), cleanStart).Connack.SessionPresent, false)
		pause()
		third := r.connect("alice", raw.Session("c"))
		third.Publish("alice/a", "not subscribed", 1)
		third.ExpectSilence()
	})
}

func TestSessionsAndMessagesExpire(t *testing.T) {
	t.Parallel()
	r := newRig(t, entities)
	r.connect("alice", raw.Session("lasting")).Subscribe("#", 1).Leave()
	publisher := r.connect("alice")
	for _, lifetime := range []uint32{1, 600} {
		publisher.Post(&packets.Publish{
			Topic: "alice/" + strconv.Itoa(int(lifetime)), Payload: []byte(strconv.Itoa(int(lifetime))), QoS: 1, Retain: true,
			Properties: &packets.Properties{MessageExpiry: &lifetime},
		})
	}
	brief := r.connect("alice", raw.Session("brief"), expiresIn(1))
	brief.TrySubscribe(packets.SubOptions{Topic: "#", RetainHandling: 2}, nil)
	brief.Leave()
	r.restart()
	testkit.Eventually(t, "the session's end", func() bool { return r.hub.Stats().Sessions == 1 })

	brief = r.connect("alice", raw.Session("brief"))
	same(t, "Session Present", brief.Connack.SessionPresent, false)
	for _, c := range []*raw.Client{r.connect("alice", raw.Session("lasting")), r.connect("alice").Subscribe("#", 0)} {
		if left := *c.Take("600").Properties.MessageExpiry; left >= 600 || left < 500 {
			t.Errorf("%d seconds are left of 600", left)
		}
		c.ExpectSilence()
	}
	brief.Publish("alice/a", "its old subscription is gone", 1)
	brief.ExpectSilence()
	same(t, "the expired count", r.hub.Stats().Dropped[delivery.Expired], 1)
}

func TestSessionExpiryCanBeCappedAndCancelled(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxSessionExpiry = time.Hour })
	c := r.connect("alice", raw.Session("c"))
	same(t, "the granted expiry", *c.Connack.Properties.SessionExpiryInterval, 3600)
	c.Send(&packets.Disconnect{Properties: &packets.Properties{SessionExpiryInterval: new(uint32(0))}})
	c.ExpectClosed()
	same(t, "Session Present", r.connect("alice", raw.Session("c")).Connack.SessionPresent, false)
}

func TestWills(t *testing.T) {
	r := newRig(t, entities)
	watcher := r.connect("alice").Subscribe("#", 0)
	r.connect("alice", raw.Will("alice/will", "said goodbye", 0)).Leave()
	r.connect("eve", raw.Will("alice/will", "forged", 0)).Cut()
	empty := raw.Dial(t, r.address) // by hand, as paho leaves a will's content type out
	empty.Exchange(raw.Packet(0x10, raw.Text("MQTT"), []byte{5, 0xc6, 0, 0, 0}, raw.Text(""), []byte{8, 3}, raw.Text("empty"),
		raw.Text("alice/will"), raw.Text(""), raw.Text("alice"), raw.Text(testkit.Password("alice"))), nil)
	empty.Cut()
	same(t, "the content type", watcher.Expect("").Properties.ContentType, "empty")

	r.connect("alice", raw.Will("alice/will", "asked for", 0)).Exchange([]byte{0xe0, 1, 4}, nil)
	watcher.Expect("asked for")

	r.connect("alice", raw.Session("c"), raw.Will("alice/will", "came back", 600)).Cut()
	r.connect("alice", raw.Session("c"), raw.Will("alice/will", "session ended", 600)).Cut()
	watcher.ExpectSilence()
	r.connect("alice", raw.Session("c"), cleanStart)
	watcher.Expect("session ended")
}

func TestADelayedWillOutlivesARestart(t *testing.T) {
	t.Parallel()
	r := newRig(t, entities)
	r.connect("alice", raw.Session("watcher")).Subscribe("#", 1).Leave()
	r.connect("alice", raw.Session("c"), raw.Will("alice/will", "late", 1)).Cut()
	r.restart()
	watcher := r.connect("alice", raw.Session("watcher"))
	watcher.Take("late")
	watcher.Leave()
	r.restart()
	r.connect("alice", raw.Session("watcher")).ExpectSilence()
}

func TestAClientThatIsBackBeforeTheBrokerIsReadyKeepsItsSession(t *testing.T) {
	r := newRig(t, entities)
	r.connect("alice", raw.Session("c")).Subscribe("#", 1)
	r.connect("alice").Publish("alice/a", "acknowledged", 1)
	r.crash()
	var c *raw.Client
	r.options.Log = slog.New(slog.NewTextHandler(onLog(func(line string) {
		if _, rest, ok := strings.Cut(line, "msg=listening address="); ok {
			c = raw.Connect(t, strings.Fields(rest)[0], "alice", raw.Session("c"))
		}
	}), nil))
	r.start()
	c.Expect("acknowledged")
}

func TestAnExpiredMessageMakesRoomAndStaysUnsentAfterACrash(t *testing.T) {
	t.Parallel()
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxQueuedMessages = 2 })
	r.connect("alice", raw.Session("crashed"), raw.ReceiveMaximum(1)).Subscribe("alice/a", 1)
	r.connect("alice", raw.Session("full")).Subscribe("#", 1).Leave()
	publisher := r.connect("alice")
	publisher.Publish("alice/a", "first", 1)
	publisher.Post(&packets.Publish{Topic: "alice/a", Payload: []byte("stale"), QoS: 1, Properties: &packets.Properties{MessageExpiry: new(uint32(1))}})
	r.crash()
	r.start()
	r.connect("alice", raw.Session("clock"), expiresIn(1)).Leave()
	testkit.Eventually(t, "a second to pass", func() bool { return r.hub.Stats().Sessions == 2 })

	r.connect("alice").Publish("alice/b", "fresh", 1)
	full, crashed := r.connect("alice", raw.Session("full")), r.connect("alice", raw.Session("crashed"))
	full.Take("first")
	full.Take("fresh")
	crashed.Take("first")
	crashed.ExpectSilence()
}
