package hooks

import (
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

const temp = "home/alice/temp"

// sharingCases hold for the broker and for the hook alike. To add one, give it
// policies, and either a script or what bob gets of what alice publishes.
var sharingCases = []struct {
	name     string
	policies string
	run      func(*rig)
	v5       bool // the case needs MQTT 5
}{
	{name: "nothing is shared by default", run: bobGets("21.4", withheld)},
	{name: "an exact grant", policies: exact, run: bobGets("21.4", "21.4")},
	{name: "a reduced form", policies: rounded, run: bobGets("21.4", "20")},
	{name: "fields", policies: grant("some", "constraints: [keep: [t]]"), run: bobGets(`{"t":21,"who":"al"}`, `{"t":21}`)},
	{name: "a constraint that fails withholds", policies: rounded, run: bobGets("unavailable", withheld)},
	{name: "a condition on the payload holds", policies: above30, run: bobGets(`{"t":31}`, `{"t":31}`)},
	{name: "a condition on the payload fails", policies: above30, run: bobGets(`{"t":21}`, withheld)},
	{name: "a deny outranks a grant", policies: exact + grant("no", "effect: deny"), run: bobGets("21.4", withheld)},

	{name: "each reader gets a form of their own", policies: rounded, run: func(r *rig) {
		alice, bob, eve := r.connect("alice").Subscribe(temp), r.connect("bob").Subscribe(temp), r.connect("eve").Subscribe("#")
		alice.Publish(temp, "21.4")
		alice.Expect(temp, "21.4")
		bob.Expect(temp, "20")
		nothingMore(alice, eve)
	}},
	{name: "a denied write goes nowhere", run: func(r *rig) {
		alice, eve := r.connect("alice"), r.connect("eve")
		alice.Retain(temp, "mine")
		alice.Subscribe("#").Expect(temp, "mine")
		for qos := range byte(3) {
			for _, payload := range []string{"forged", ""} {
				err := eve.Send(testkit.Message{Topic: temp, Payload: payload, QoS: qos, Retain: true})
				same(r.t, "refused", err != nil, qos > 0 && r.version == testkit.MQTT5)
			}
		}
		nothingMore(eve, alice)
		r.connect("alice").Subscribe(temp).Expect(temp, "mine")
	}},
	{name: "a write is constrained", policies: grant("set", "access: [write], constraints: [round: {step: 10}]"), run: func(r *rig) {
		alice := r.connect("alice").Subscribe(temp)
		r.connect("bob").Retain(temp, "21.4")
		alice.Expect(temp, "20")
		r.connect("alice").Subscribe(temp).Expect(temp, "20")
	}},
	{name: "purposes", policies: byPurpose, run: func(r *rig) {
		care := r.connect("bob").Subscribe("$purpose/care/" + temp)
		research := r.connect("bob").Subscribe("$purpose/research/" + temp)
		both := r.connect("bob").Subscribe("$purpose/research/"+temp, "$purpose/care/home/#", "end")
		same(r.t, "refusing a purpose that is not listed", care.TrySubscribe("$purpose/ads/#", 1) != nil, true)
		alice := r.connect("alice")
		alice.Publish(temp, "21.4")
		care.Expect(temp, "21.4")
		research.Expect(temp, "20")
		both.Expect(temp, "21.4")
		nothingMore(alice, both)
		both.Unsubscribe("$purpose/care/home/#")
		alice.Publish(temp, "31.4")
		both.Expect(temp, "30")
	}},
	{name: "a purpose as a property", policies: byPurpose, v5: true, run: func(r *rig) {
		r.retain(temp, "21.4")
		r.connectWith(testkit.Options{User: "bob", Properties: map[string]string{"purpose": "research"}}).Subscribe(temp).Expect(temp, "20")
		bob := r.raw("bob")
		same(r.t, "an unlisted purpose", bob.TrySubscribe(packets.SubOptions{Topic: temp}, stating("ads")), 0x87)
		same(r.t, "a listed purpose", bob.TrySubscribe(packets.SubOptions{Topic: temp}, stating("care")), 0)
		bob.Expect("21.4")
		refused := raw.Try(r.t, r.address, "bob", func(c *packets.Connect) { c.Properties = stating("ads") })
		same(r.t, "CONNACK", refused.Connack.ReasonCode, 0x87)
	}},
	{
		name:     "the next grant is tried",
		policies: grant("care", "purposes: [care], priority: 5, constraints: [throttle: {every: 1d}]") + forResearch,
		run: func(r *rig) {
			alice, bob := r.connect("alice"), r.connect("bob").Subscribe("$purpose/care/"+temp, "$purpose/research/"+temp)
			alice.Publish(temp, "21.4")
			alice.Publish(temp, "31.4")
			bob.Expect(temp, "21.4")
			bob.Expect(temp, "30")
		},
	},
	{name: "context", policies: `  emergency: {entities: [own], when: 'sensor("home/alice/pulse") > 150'}` + "\n", run: func(r *rig) {
		alice, bob := r.connect("alice"), r.connect("bob").Subscribe("#")
		alice.Publish(temp, "1")
		alice.Publish("home/alice/pulse", "160")
		alice.Publish(temp, "2")
		bob.Expect("home/alice/pulse", "160")
		bob.Expect(temp, "2")
		alice.Publish("home/alice/pulse", "60")
		alice.Publish(temp, "3")
		nothingMore(alice, bob)
	}},
	{name: "a pseudonym needs a wildcard", policies: grant("study", "constraints: [pseudonymize: {topic: user}]"), run: func(r *rig) {
		alice, wild, named := r.connect("alice"), r.connect("bob").Subscribe("home/+/temp"), r.connect("bob").Subscribe(temp, "end")
		alice.Publish(temp, "21.4")
		if got := wild.Next(); strings.Contains(got.Topic, "alice") || !strings.HasSuffix(got.Topic, "/temp") {
			r.t.Errorf("got %+v, want a pseudonym in the topic", got)
		}
		nothingMore(alice, named)
	}},
	{name: "a changed file governs the next message", policies: exact, run: func(r *rig) {
		alice, bob := r.connect("alice"), r.connect("bob").Subscribe(temp)
		r.writePolicies("policies: [")
		r.waitLog("reload failed")
		alice.Publish(temp, "21.4")
		bob.Expect(temp, "21.4")
		r.writePolicies(entities + rounded)
		testkit.Eventually(r.t, "the new policy", func() bool {
			alice.Publish(temp, "21.4")
			return bob.Next().Payload == "20"
		})
	}},
	{name: "a queued message is decided again", policies: exact, run: func(r *rig) {
		alice := r.connect("alice")
		r.resume().Subscribe("#").Close()
		alice.Publish(temp, "21.4")
		alice.Publish(temp, "not a number")
		alice.Publish(temp, "31.4")
		settle(alice)
		r.usePolicies(rounded)
		bob := r.resume()
		bob.Expect(temp, "20")
		bob.Expect(temp, "30")
		nothingMore(alice, bob)
	}},
	{name: "a queued message is never widened", policies: rounded, run: func(r *rig) {
		alice := r.connect("alice")
		r.resume().Subscribe(temp).Close()
		alice.Publish(temp, "21.4")
		settle(alice)
		r.usePolicies(exact)
		r.resume().Expect(temp, "20")
	}},
	{name: "an unacknowledged message is not sent again once revoked", policies: exact, v5: true, run: func(r *rig) {
		alice, bob := r.raw("alice"), r.raw("bob", raw.Session("phone")).Subscribe("#", 2)
		alice.Publish(temp, "1", 1)
		alice.Publish(temp, "2", 2)
		alice.Publish("end", "3", 1)
		bob.Expect("1")
		second, third := bob.Expect("2"), bob.Expect("3")
		bob.Cut()
		r.usePolicies("")
		bob = r.raw("bob", raw.Session("phone"))
		same(r.t, "the released id", raw.Next[*packets.Pubrel](bob).PacketID, second.PacketID)
		same(r.t, "the repeated id", bob.Expect("3").PacketID, third.PacketID)
	}},
	{name: "a small Receive Maximum keeps order and loses nothing", policies: exact, v5: true, run: func(r *rig) {
		alice, bob := r.raw("alice"), r.raw("bob", raw.ReceiveMaximum(1)).Subscribe(temp, 2)
		for i, payload := range []string{"11", "21", "31", "41"} {
			alice.Publish(temp, payload, byte(i%2+1))
		}
		alice.ExpectSilence()
		r.usePolicies(rounded)
		for _, payload := range []string{"11", "20", "30", "40"} {
			bob.Take(payload)
		}
	}},
	{name: "a new owner gets nothing that the last one retained", run: func(r *rig) {
		alice := r.connect("alice")
		alice.Retain(temp, "1234")
		r.writePolicies(strings.Replace(entities, `owner: "{user}"`, "owner: bob", 1))
		r.must(r.reload())
		nothingMore(alice, r.connect("bob").Subscribe("#"))
		r.usePolicies("")
		alice.Subscribe(temp).Expect(temp, "1234")
	}},
	{name: "a retained message can be cleared", run: func(r *rig) {
		alice := r.connect("alice")
		alice.Retain(temp, "21.4")
		alice.Retain(temp, "")
		nothingMore(alice, alice.Subscribe("#"))
	}},
	{name: "subscription options", v5: true, run: func(r *rig) {
		alice, other := r.raw("alice"), r.raw("alice")
		other.Retain(temp, "old")
		other.ExpectSilence()
		ifNew := packets.SubOptions{Topic: temp, RetainHandling: 1, NoLocal: true, RetainAsPublished: true}
		alice.TrySubscribe(ifNew, nil)
		alice.Expect("old")
		alice.TrySubscribe(ifNew, &packets.Properties{SubscriptionIdentifier: new(7)})
		alice.TrySubscribe(packets.SubOptions{Topic: "home/#", RetainHandling: 2, NoLocal: true}, nil)
		alice.Publish(temp, "own", 1)
		other.Retain(temp, "new")
		got := alice.Expect("new")
		same(r.t, "retain", got.Retain, true)
		same(r.t, "identifier", *got.Properties.SubscriptionIdentifier, 7)
	}},
	{name: "a reduced form has no user properties", policies: rounded, v5: true, run: func(r *rig) {
		alice, bob := r.connect("alice").Subscribe(temp), r.connect("bob").Subscribe(temp)
		r.must(alice.Send(testkit.Message{Topic: temp, Payload: "21.4", Properties: map[string]string{"raw": "21.4"}}))
		same(r.t, "the owner's property", alice.Expect(temp, "21.4").Properties["raw"], "21.4")
		same(r.t, "the reader's properties", len(bob.Expect(temp, "20").Properties), 0)
	}},
	{name: "an alias is decided as its topic", policies: rounded + grant("set", "access: [write]"), v5: true, run: func(r *rig) {
		alice := r.connect("alice").Subscribe(temp)
		bob := r.raw("bob", func(c *packets.Connect) { c.Properties.TopicAliasMaximum = new(uint16(8)) })
		send := func(topic, payload string) byte {
			return bob.TryPublish(&packets.Publish{Topic: topic, Payload: []byte(payload), QoS: 1, Properties: &packets.Properties{TopicAlias: new(uint16(1))}})
		}
		same(r.t, "with the topic", send(temp, "1"), 0)
		same(r.t, "with the alias", send("", "2"), 0)
		alice.Expect(temp, "1")
		alice.Expect(temp, "2")
		r.usePolicies(rounded)
		same(r.t, "without the grant", send("", "3"), 0x87)
		bob.Subscribe(temp, 0)
		alice.Publish(temp, "21.4")
		alice.Expect(temp, "21.4")
		same(r.t, "the topic", bob.Expect("20").Topic, temp)
	}},
	{name: "a will is a write and a read", policies: rounded, run: func(r *rig) {
		alice, bob := r.connect("alice").Subscribe("#"), r.connect("bob").Subscribe(temp)
		r.connectWith(testkit.Options{User: "eve", Will: &testkit.Message{Topic: temp, Payload: "99", Retain: true}}).Drop()
		r.waitLog("requester=eve access=write")
		r.connectWith(testkit.Options{User: "alice", Will: &testkit.Message{Topic: temp, Payload: "21.4", QoS: 1, Retain: true}}).Drop()
		alice.Expect(temp, "21.4")
		bob.Expect(temp, "20")
		r.connect("bob").Subscribe(temp).Expect(temp, "20")
	}},
	{name: "a delayed will is decided when it is due", policies: grant("set", "access: [write]"), v5: true, run: func(r *rig) {
		alice := r.connect("alice").Subscribe("#")
		r.raw("bob", raw.Session("revoked"), raw.Will(temp, "revoked", 3600)).Cut()
		r.raw("alice", raw.Session("back"), raw.Will(temp, "called off", 3600)).Cut()
		r.raw("alice", raw.Session("back")).Leave()
		r.usePolicies("")
		for user, id := range map[string]string{"bob": "revoked", "alice": "back"} {
			r.raw(user, func(c *packets.Connect) { c.ClientID = id }).ExpectSilence() // ends the session, so its will is due
		}
		r.waitLog("requester=bob access=write")
		r.raw("alice", raw.Session("late"), raw.Will(temp, "late", 1)).Cut()
		alice.Expect(temp, "late")
	}},
	{name: "a group takes turns only among equals", policies: rounded, run: func(r *rig) {
		join := func(user string) *testkit.Client { return r.connect(user).Subscribe("$share/g/"+temp, "end") }
		alice, first, second, bob, eve := r.connect("alice"), join("alice"), join("alice"), join("bob"), join("eve")
		alice.Publish(temp, "11")
		alice.Publish(temp, "21")
		if got := first.Next().Payload + " " + second.Next().Payload; got != "11 21" && got != "21 11" {
			r.t.Errorf("the owner's members got %s, want one message each", got)
		}
		bob.Expect(temp, "10")
		bob.Expect(temp, "20")
		nothingMore(alice, first, second, bob, eve)
	}},
	{name: "$SYS and other $ topics need a policy", run: func(r *rig) {
		alice, eve := r.connect("alice"), r.connect("eve").Subscribe("$SYS/#", "$share/g/#", "$x/#")
		r.must(alice.Send(testkit.Message{Topic: "$x/a", Payload: "secret"}))
		nothingMore(alice, eve)
	}},
}

var (
	above30     = `  hot: {entities: [own], when: payload.t > 30}` + "\n"
	forResearch = grant("research", "purposes: [research], constraints: [round: {step: 10}]")
	byPurpose   = grant("care", "purposes: [care]") + forResearch
)

func stating(purpose string) *packets.Properties {
	return &packets.Properties{User: []packets.User{{Key: "purpose", Value: purpose}}}
}

const withheld = ""

// bobGets has alice publish a payload at each QoS, and checks what reaches bob:
// live, through a group, from his queue, and as a retained message.
func bobGets(payload, want string) func(*rig) {
	return func(r *rig) {
		r.resume().Subscribe(temp, "end").Close()
		alice := r.connect("alice")
		live, shared := r.connect("bob").Subscribe("#"), r.connect("bob").Subscribe("$share/g/"+temp, "end")
		settle(live)
		expect := func(bob *testkit.Client, qos byte, retain bool) {
			if want != withheld {
				got := bob.Expect(temp, want)
				same(r.t, "QoS", got.QoS, qos)
				same(r.t, "retain", got.Retain, retain)
			}
		}
		for qos := range byte(3) {
			r.must(alice.Send(testkit.Message{Topic: temp, Payload: payload, QoS: qos, Retain: true}))
			expect(live, qos, false)
			expect(shared, qos, false)
		}
		settle(alice)
		queued := r.resume()
		expect(queued, 1, false)
		expect(queued, 2, false)
		late := r.connect("bob").Subscribe(temp, "end")
		expect(late, 2, true)
		nothingMore(alice, live, shared, queued, late)
	}
}

func TestSharing(t *testing.T) {
	for server, start := range map[string]func(*rig) *rig{"serve": (*rig).serve, "hook": (*rig).hooked} {
		for _, version := range []testkit.Version{testkit.MQTT311, testkit.MQTT5} {
			for _, c := range sharingCases {
				if c.v5 && version != testkit.MQTT5 {
					continue
				}
				t.Run(server+"/"+string(version)+"/"+c.name, func(t *testing.T) {
					t.Parallel()
					r := newRig(t, c.policies)
					r.version = version
					c.run(start(r))
				})
			}
		}
	}
}
