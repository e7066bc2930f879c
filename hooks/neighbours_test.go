package hooks

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	paho "github.com/eclipse/paho.golang/packets"
	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/hooks/storage/bolt"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

// inBothOrders runs a test with another hook before ours, and after it.
func inBothOrders(t *testing.T, policies string, test func(r *rig, order func(other step) []step)) {
	t.Run("before", func(t *testing.T) {
		test(newRig(t, policies), func(other step) []step { return []step{other, theHook} })
	})
	t.Run("after", func(t *testing.T) {
		test(newRig(t, policies), func(other step) []step { return []step{theHook, other} })
	})
}

func TestTheServersLoginsAndACLStillHold(t *testing.T) {
	const door = "home/alice/door"
	ledger := func(r *rig) error {
		return r.server.AddHook(new(auth.Hook), &auth.Options{Ledger: &auth.Ledger{Users: auth.Users{
			"alice": {Password: auth.RString(testkit.Password("alice"))},
			"bob":   {Password: auth.RString(testkit.Password("bob")), ACL: auth.Filters{door: auth.Deny}},
		}}})
	}
	inBothOrders(t, rounded, func(r *rig, order func(step) []step) {
		r.mochi(order(ledger)...)
		if _, err := testkit.Dial(r.t, r.address, testkit.Options{User: "bob", Password: "wrong", ClientID: "a"}); err == nil {
			r.t.Error("a wrong password is let in")
		}
		alice := r.connectWith(testkit.Options{User: "alice", ClientID: "a"}) // the failed login has claimed nothing
		alice.Retain(door, "1")
		bob := r.connect("bob").Subscribe("#")
		settle(bob)
		alice.Publish(door, "2")
		alice.Publish(temp, "21.4")
		bob.Expect(temp, "20")
	})
}

// meddler is a hook that fails on some payloads, moves others, and asks for retained messages.
type meddler struct{ mochi.HookBase }

func (*meddler) Provides(event byte) bool {
	return slices.Contains([]byte{mochi.OnPublish, mochi.OnSubscribe, mochi.OnConnectAuthenticate, mochi.OnACLCheck}, event)
}
func (*meddler) OnConnectAuthenticate(*mochi.Client, packets.Packet) bool { return true }
func (*meddler) OnACLCheck(*mochi.Client, string, bool) bool              { return true }

func (*meddler) OnPublish(_ *mochi.Client, pk packets.Packet) (packets.Packet, error) {
	switch string(pk.Payload) {
	case "90", "91.234", "":
		return pk, errors.New("the database is down")
	case "move":
		pk.TopicName = temp
	}
	return pk, nil
}

func (*meddler) OnSubscribe(_ *mochi.Client, pk packets.Packet) packets.Packet {
	for i := range pk.Filters {
		pk.Filters[i].RetainHandling = 0
	}
	return pk
}

func TestAnotherHookCannotLetAMessagePass(t *testing.T) {
	inBothOrders(t, grant("set", "access: [write], constraints: [round: {step: 10}]"), func(r *rig, order func(step) []step) {
		r.mochi(order(func(r *rig) error { return r.server.AddHook(new(meddler), nil) })...)
		alice, bob, eve := r.connect("alice"), r.connect("bob"), r.connect("eve")
		alice.Retain(temp, "mine")
		settle(alice)
		alice.Subscribe("#").Expect(temp, "mine")
		send := func(c *testkit.Client, topic, payload string) {
			r.must(c.Send(testkit.Message{Topic: topic, Payload: payload, Retain: true}))
			nothingMore(c, alice)
		}
		send(bob, temp, "91.234")
		send(eve, temp, "91.234")
		send(eve, temp, "")
		r.must(eve.Send(testkit.Message{Topic: "home/eve/a", Payload: "move"}))
		nothingMore(eve, alice)
		r.connect("alice").Subscribe(temp).Expect(temp, "mine")
		nothingMore(alice, eve.Subscribe("#"))

		r.waitLog("publish packet error")
		if log := r.logged.String(); strings.Contains(log, "Payload") || strings.Contains(log, "91.234") {
			r.t.Error("the log has a payload")
		}
	})
}

func TestTheProgramIsTrusted(t *testing.T) {
	r := newRig(t, rounded).hooked()
	seen := make(chan string, 8)
	r.must(r.server.Subscribe(temp, 1, func(_ *mochi.Client, _ packets.Subscription, pk packets.Packet) {
		seen <- string(pk.Payload)
		_ = r.server.Publish("end", []byte("end"), false, 0)
	}))
	bob := r.connect("bob").Subscribe("#")

	named := r.server.NewClient(nil, "local", "on behalf of eve", true)
	named.Properties.Username = []byte("eve")
	forged := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish}, TopicName: temp, Payload: []byte("99")}
	r.must(r.server.InjectPacket(named, forged))
	for _, cl := range r.server.Clients.GetByListener("tcp") {
		same(t, "refusing a direct write", cl.WritePacket(forged) != nil, true)
	}
	r.must(r.server.Publish(temp, []byte("21.4"), false, 1))
	bob.Expect(temp, "20")
	bob.Expect("end", "end")
	same(t, "what the program saw", <-seen, "21.4")
}

func storage(r *rig) error {
	return errors.Join(allowAll(r), r.server.AddHook(new(bolt.Hook), &bolt.Options{Path: filepath.Join(filepath.Dir(r.cfg.DataDir), "mochi.db")}))
}

func TestWhatAStorageHookRestores(t *testing.T) {
	inBothOrders(t, byPurpose, func(r *rig, order func(step) []step) {
		r.mochi(order(storage)...)
		r.retain(temp, "21.4")
		bob := r.raw("bob", raw.Session("phone"))
		bob.TrySubscribe(paho.SubOptions{Topic: temp, QoS: 1}, stating("research"))
		bob.Take("20")
		bob.Leave()
		r.stop()

		r.mochi(order(storage)...)
		same(r.t, "eve's CONNACK", raw.Try(r.t, r.address, "eve", raw.Session("phone")).Connack.ReasonCode, 0x87)
		r.connect("bob").Subscribe("$purpose/research/#").Expect(temp, "20")
		alice := r.connect("alice")
		alice.Publish(temp, "31.4")
		r.raw("bob", raw.Session("phone")).Take("30")

		r.writePolicies(strings.Replace(entities, `owner: "{user}"`, "owner: eve", 1))
		r.must(r.reload())
		nothingMore(alice, r.connect("eve").Subscribe("#"))
	})
}

func TestWhatWasStoredBeforeTheHookIsWithheld(t *testing.T) {
	r := newRig(t, "").mochi(storage)
	r.resume().Subscribe("#").Close()
	alice := r.connect("alice")
	alice.Retain(temp, "secret")
	settle(alice)
	alice.Close()
	r.stop()

	r.mochi(storage, theHook)
	alice, bob := r.connect("alice").Subscribe("#"), r.resume()
	nothingMore(alice, alice, bob)
}
