package broker

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func TestQoSIsTheLowerOfBoth(t *testing.T) {
	r := newRig(t, entities)
	publisher := r.connect("alice")
	for subscribed := range byte(3) {
		subscriber := r.connect("alice").Subscribe("alice/+/#", subscribed)
		for published := range byte(3) {
			publisher.Publish("alice/a", "x", published)
			same(t, "QoS", subscriber.Take("x").QoS, min(subscribed, published))
		}
		subscriber.Leave()
	}
}

func TestReceiveMaximumHoldsBackAndResumes(t *testing.T) {
	r := newRig(t, entities)
	subscriber, publisher := r.connect("alice", raw.ReceiveMaximum(2)).Subscribe("#", 1), r.connect("alice")
	for i := range 30 {
		publisher.Publish("alice/a", strconv.Itoa(i), 1)
	}
	for i := 0; i < 30; i += 2 {
		first, second := subscriber.Expect(strconv.Itoa(i)), subscriber.Expect(strconv.Itoa(i+1))
		subscriber.ExpectSilence()
		subscriber.Send(&packets.Puback{PacketID: second.PacketID}, &packets.Puback{PacketID: first.PacketID})
	}
}

func TestAClientThatExceedsOurReceiveMaximumIsDisconnected(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxInflight = 2 })
	c := r.connect("alice")
	same(t, "Receive Maximum", *c.Connack.Properties.ReceiveMaximum, 2)
	for id := range uint16(3) {
		c.Send(&packets.Publish{Topic: "alice/a", QoS: 2, PacketID: id + 1})
	}
	raw.Next[*packets.Pubrec](c)
	raw.Next[*packets.Pubrec](c)
	c.ExpectDisconnect(0x93)
}

func TestAPacketIDInFlightIsNotUsedAgain(t *testing.T) {
	r := newRig(t, entities)
	subscriber, publisher := r.connect("alice").Subscribe("#", 1), r.connect("alice")
	publisher.Publish("alice/a", "stuck", 1)
	stuck := subscriber.Expect("stuck")
	const others, burst = 65534, 434 // 151 bursts
	one := raw.Packet(0x32, raw.Text("alice/a"), []byte{0, 1, 0, 'x'})
	for range others / burst {
		publisher.Exchange(bytes.Repeat(one, burst), bytes.Repeat([]byte{0x40, 2, 0, 1}, burst))
		var acks []byte
		for range burst {
			id := subscriber.Expect("x").PacketID
			acks = append(acks, 0x40, 2, byte(id>>8), byte(id))
		}
		subscriber.Exchange(acks, nil)
	}
	publisher.Publish("alice/a", "wrapped", 1)
	subscriber.ExpectSilence()
	subscriber.Send(&packets.Puback{PacketID: stuck.PacketID})
	same(t, "the id", subscriber.Expect("wrapped").PacketID, stuck.PacketID)
}

func TestPacketIDsOfTheTwoDirectionsAreApart(t *testing.T) {
	r := newRig(t, entities)
	c := r.connect("alice", raw.Session("c")).Subscribe("alice/in", 1)
	r.connect("alice").Publish("alice/in", "pending", 1)
	id := c.Expect("pending").PacketID
	c.Send(&packets.Publish{Topic: "alice/out", QoS: 1, PacketID: id})
	raw.Next[*packets.Puback](c)
	c.Cut()
	again := r.connect("alice", raw.Session("c")).Expect("pending")
	same(t, "the id", again.PacketID, id)
	same(t, "DUP", again.Duplicate, true)
}

func TestAMessageOverTheClientsMaximumPacketSizeIsSkipped(t *testing.T) {
	r := newRig(t, entities)
	small := r.connect("alice", raw.ReceiveMaximum(1), func(c *packets.Connect) { c.Properties.MaximumPacketSize = new(uint32(100)) })
	small.Subscribe("#", 1)
	publisher := r.connect("alice")
	fits := string(make([]byte, 100-14))
	publisher.Publish("alice/a", fits+"!", 1)
	publisher.Publish("alice/a", fits, 1)
	small.Expect(fits)
	r.waitLog("Maximum Packet Size")
}

func TestPropertiesTravelWithTheMessage(t *testing.T) {
	r := newRig(t, bobReads("round: {step: 10}"))
	alice, bob := r.connect("alice").Subscribe("#", 0), r.connect("bob").Subscribe("#", 0)
	sent := &packets.Properties{
		PayloadFormat: new(byte(1)), ContentType: "text/plain", ResponseTopic: "alice/reply", CorrelationData: []byte{0, 1},
		User: []packets.User{{Key: "b", Value: "87.5"}, {Key: "a", Value: "1"}, {Key: "b", Value: "2"}}, MessageExpiry: new(uint32(600)),
	}
	r.connect("alice").Post(&packets.Publish{Topic: "alice/a", Payload: []byte("87.5"), QoS: 1, Properties: sent})
	if diff := cmp.Diff(sent, alice.Expect("87.5").Properties); diff != "" {
		t.Error(diff)
	}
	sent.User = nil
	if diff := cmp.Diff(sent, bob.Expect("90").Properties); diff != "" {
		t.Error("constrained:", diff)
	}
}

func TestNoLocalAndRetainAsPublished(t *testing.T) {
	r := newRig(t, entities)
	c, plain := r.connect("alice"), r.connect("alice").Subscribe("#", 0)
	c.TrySubscribe(packets.SubOptions{Topic: "#", NoLocal: true, RetainAsPublished: true}, nil)
	c.Retain("alice/own", "own")
	r.connect("alice").Retain("alice/other", "other")
	same(t, "the flag as published", c.Expect("other").Retain, true)
	same(t, "the flag otherwise", plain.Expect("own").Retain, false)

	c.TrySubscribe(packets.SubOptions{Topic: "#", NoLocal: true}, nil)
	c.Expect("other")
	c.ExpectSilence()
}

func TestRetainHandling(t *testing.T) {
	r := newRig(t, entities)
	r.connect("alice").Retain("alice/a", "kept")
	for handling, want := range [][]bool{{true, true}, {true, false}, {false, false}} {
		c := r.connect("alice")
		for _, gets := range want {
			c.TrySubscribe(packets.SubOptions{Topic: "#", RetainHandling: byte(handling)}, &packets.Properties{SubscriptionIdentifier: new(7)})
			if gets {
				p := c.Expect("kept")
				same(t, "the flag", p.Retain, true)
				same(t, "the subscription identifier", *p.Properties.SubscriptionIdentifier, 7)
			}
			c.ExpectSilence()
		}
	}
	r.connect("alice").Retain("alice/a", "")
	r.connect("alice").Subscribe("#", 0).ExpectSilence()
}

func TestOverlappingSubscriptionsGiveOneCopy(t *testing.T) {
	r := newRig(t, entities)
	c := r.connect("alice")
	c.TrySubscribe(packets.SubOptions{Topic: "#"}, &packets.Properties{SubscriptionIdentifier: new(5)})
	c.TrySubscribe(packets.SubOptions{Topic: "alice/a", QoS: 1}, &packets.Properties{SubscriptionIdentifier: new(6)})
	r.connect("alice").Publish("alice/a", "x", 1)
	c.Exchange(nil, raw.Packet(0x32, raw.Text("alice/a"), []byte{0, 1, 4, 0x0b, 5, 0x0b, 6, 'x'}))
	c.ExpectSilence()
}

func TestUnsubscribe(t *testing.T) {
	r := newRig(t, entities)
	c := r.connect("alice").Subscribe("alice/a", 0)
	c.Send(&packets.Unsubscribe{PacketID: 9, Topics: []string{"alice/a", "alice/b"}})
	same(t, "the codes", string(raw.Next[*packets.Unsuback](c).Reasons), "\x00\x11")
	c.Publish("alice/a", "x", 1)
	c.ExpectSilence()
}

func TestTopicAliasesAreDecidedByTheirTopic(t *testing.T) {
	r := newRig(t, entities)
	alice, eve := r.connect("alice").Subscribe("#", 0), r.connect("eve")
	aliased := func(topic string) *packets.Publish {
		return &packets.Publish{Topic: topic, Payload: []byte("x"), QoS: 1, Properties: &packets.Properties{TopicAlias: new(uint16(1))}}
	}
	for _, step := range []struct {
		topic string
		code  byte
	}{{"eve/a", 0}, {"", 0}, {"alice/a", 0x87}, {"", 0x87}} {
		same(t, "the code for "+step.topic, eve.TryPublish(aliased(step.topic)), step.code)
	}
	owner := r.connect("alice")
	owner.Post(aliased("alice/b"))
	owner.Post(aliased(""))
	same(t, "the topics", alice.Expect("x").Topic+" "+alice.Expect("x").Topic, "alice/b alice/b")
}

func TestADeniedPublishIsAcknowledgedAndDropped(t *testing.T) {
	r := newRig(t, entities+`  sys: {topics: ["$SYS/#"], owner: eve}`)
	alice, eve := r.connect("alice").Subscribe("#", 0), r.connect("eve")
	for qos, want := range []byte{0, 0x87, 0x87} {
		for _, topic := range []string{"alice/a", "$SYS/a", "$other"} {
			same(t, "the code", eve.TryPublish(&packets.Publish{Topic: topic, QoS: byte(qos), Payload: []byte("top secret"), Retain: true}), want)
		}
	}
	old := raw.Dial(t, r.address)
	old.Exchange(raw.ConnectV3(4, "eve", "old"), []byte{0x20, 2, 0, 0})
	old.Exchange(raw.Packet(0x34, raw.Text("alice/a"), []byte{0, 1}), []byte{0x50, 2, 0, 1})
	old.Exchange([]byte{0x62, 2, 0, 1}, []byte{0x70, 2, 0, 1})
	alice.Subscribe("#", 0).ExpectSilence()
	r.waitLog(`msg=denied requester=eve access=write topic=alice/a reason="no policy allows it"`)
	same(t, "a payload in the log", strings.Contains(r.logged.String(), "top secret"), false)
}

func TestWritesAreConstrainedToo(t *testing.T) {
	r := newRig(t, bobReads("round: {step: 10}")+"    access: write\n")
	r.connect("bob").Retain("alice/a", "87.5")
	r.connect("alice").Subscribe("#", 0).Expect("90")
}

func TestKeepAlive(t *testing.T) {
	t.Parallel()
	r := newRig(t, entities, func(r *rig) { r.cfg.Limits.MaxKeepalive = 1 })
	c := r.connect("alice")
	same(t, "Server Keep Alive", *c.Connack.Properties.ServerKeepAlive, 1)
	c.ExpectDisconnect(0x8d)
	raw.Dial(t, r.address).Exchange(raw.ConnectV3(4, "alice", "a"), []byte{0x20, 2, 0, 2})
}

func TestBridgesGetNoEchoAndKeepTheRetainFlag(t *testing.T) {
	r := newRig(t, entities)
	for _, level := range []byte{0x83, 0x84} {
		bridge := raw.Dial(t, r.address)
		bridge.Exchange(raw.ConnectV3(level, "alice", "bridge"), []byte{0x20, 2, 0, 0})
		bridge.Exchange(raw.Packet(0x82, []byte{0, 1}, raw.Text("#"), []byte{0}), []byte{0x90, 3, 0, 1, 0})
		bridge.Exchange(raw.Packet(0x32, raw.Text("alice/a"), []byte{0, 2, 'x'}), []byte{0x40, 2, 0, 2})
		r.connect("alice").Retain("alice/a", "")
		bridge.Exchange(nil, raw.Packet(0x31, raw.Text("alice/a")))
	}
}

func TestABadPacketEndsItsConnectionOnly(t *testing.T) {
	r := newRig(t, entities)
	bystander := r.connect("alice").Subscribe("#", 0)
	id, none, topic := []byte{0, 1}, []byte{0}, raw.Text("alice/a")
	for name, c := range map[string]struct {
		packet []byte
		code   byte
	}{
		"SUBSCRIBE without options": {raw.Packet(0x82, id, none, topic), 0x81},
		"reserved option bits":      {raw.Packet(0x82, id, none, topic, []byte{0x40}), 0x81},
		"Retain Handling 3":         {raw.Packet(0x82, id, none, topic, []byte{0x30}), 0x81},
		"SUBSCRIBE without filters": {raw.Packet(0x82, id, none), 0x82},
		"SUBSCRIBE flags":           {raw.Packet(0x80, id, none, topic, none), 0x81},
		"subscription id 0":         {raw.Packet(0x82, id, []byte{2, 0x0b, 0}, topic, none), 0x82},
		"shared No Local":           {raw.Packet(0x82, id, none, raw.Text("$share/g/a"), []byte{4}), 0x82},
		"QoS 3":                     {raw.Packet(0x36, topic, id, none), 0x81},
		"packet id 0":               {raw.Packet(0x32, topic, []byte{0, 0}, none), 0x81},
		"wildcard in a topic":       {raw.Packet(0x30, raw.Text("alice/#"), none), 0x90},
		"null in a topic":           {raw.Packet(0x30, raw.Text("alice/\x00"), none), 0x90},
		"no topic":                  {raw.Packet(0x30, raw.Text(""), none), 0x82},
		"unknown alias":             {raw.Packet(0x30, raw.Text(""), []byte{3, 0x23, 0, 1}), 0x82},
		"alias 0":                   {raw.Packet(0x30, topic, []byte{3, 0x23, 0, 0}), 0x94},
		"alias too high":            {raw.Packet(0x30, topic, []byte{3, 0x23, 1, 0}), 0x94},
		"property twice":            {raw.Packet(0x30, topic, []byte{4, 1, 1, 1, 1}), 0x82},
		"properties overrun":        {raw.Packet(0x30, topic, []byte{9, 1, 1}), 0x81},
		"subscription id":           {raw.Packet(0x30, topic, []byte{2, 0x0b, 1}), 0x82},
		"wild response topic":       {raw.Packet(0x30, topic, []byte{4, 8}, raw.Text("#")), 0x82},
		"endless length":            {[]byte{0x30, 0x80, 0x80, 0x80, 0x80, 0x01}, 0x81},
		"too large":                 {[]byte{0x30, 0xff, 0xff, 0xff, 0x7f}, 0x95},
		"second CONNECT":            {raw.ConnectV3(4, "alice", "a"), 0x82},
		"AUTH":                      {raw.Packet(0xf0), 0x82},
		"late session expiry":       {raw.Packet(0xe0, []byte{0, 5, 0x11, 0, 0, 0, 9}), 0x82},
	} {
		t.Run(name, func(t *testing.T) {
			client := raw.Connect(t, r.address, "alice")
			client.Exchange(c.packet, nil)
			client.ExpectDisconnect(c.code)
		})
	}
	old := raw.Dial(t, r.address)
	old.Exchange(slices.Concat(raw.ConnectV3(4, "alice", "old"), raw.Packet(0xf0)), []byte{0x20, 2, 0, 0})
	old.ExpectClosed() // MQTT 3 has no DISCONNECT from a server
	bystander.ExpectSilence()
}

func TestBadConnects(t *testing.T) {
	r := newRig(t, entities)
	connect := func(level, flags byte, rest ...[]byte) []byte {
		return raw.Packet(0x10, raw.Text("MQTT"), []byte{level, flags, 0, 0}, slices.Concat(rest...))
	}
	for name, c := range map[string]struct{ packet, answer []byte }{
		"not MQTT":              {raw.Packet(0xc0), nil},
		"unknown level":         {connect(6, 2, raw.Text("a")), []byte{0x20, 2, 0, 1}},
		"anonymous":             {connect(4, 2, raw.Text("a")), []byte{0x20, 2, 0, 5}},
		"persistent without id": {connect(4, 0, raw.Text("")), []byte{0x20, 2, 0, 2}},
		"reserved flag":         {connect(5, 3, []byte{0}, raw.Text("a")), []byte{0x20, 3, 0, 0x81, 0}},
		"Receive Maximum 0":     {connect(5, 2, []byte{3, 0x21, 0, 0}, raw.Text("a")), []byte{0x20, 3, 0, 0x82, 0}},
		"authentication method": {connect(5, 2, []byte{4, 0x15}, raw.Text("x"), raw.Text("a")), []byte{0x20, 3, 0, 0x8c, 0}},
		"wildcard will":         {connect(5, 6, []byte{0}, raw.Text("a"), []byte{0}, raw.Text("#"), raw.Text("")), []byte{0x20, 3, 0, 0x90, 0}},
	} {
		t.Run(name, func(t *testing.T) {
			client := raw.Dial(t, r.address)
			client.Exchange(c.packet, c.answer)
			client.ExpectClosed()
		})
	}
}

func TestAnInvalidFilterIsRefusedAlone(t *testing.T) {
	c := newRig(t, entities).connect("alice")
	for _, filter := range []string{"a/#/b", "a+", "", "$share/g", "$share//a", "$share/+/a", "$purpose/care"} {
		same(t, "the code for "+filter, c.TrySubscribe(packets.SubOptions{Topic: filter}, nil), 0x8f)
	}
}

func TestMQTT31MayMarkAnyPacketAsRepeated(t *testing.T) {
	c := raw.Dial(t, newRig(t, entities).address)
	c.Exchange(raw.ConnectV3(3, "alice", "a"), []byte{0x20, 2, 0, 0})
	c.Exchange(raw.Packet(0x8a, []byte{0, 1}, raw.Text("a"), []byte{0}), []byte{0x90, 3, 0, 1, 0})
}

func TestAnOverlongPurposeIsRefused(t *testing.T) {
	bob := newRig(t, entities).connect("bob")
	for length, want := range map[int]byte{256: 0, 257: 0x87, 65000: 0x87} {
		stated := &packets.Properties{User: []packets.User{{Key: "purpose", Value: "care/" + strings.Repeat("x", length-5)}}}
		same(t, "the code", bob.TryPublish(&packets.Publish{Topic: "bob/a", QoS: 1, Properties: stated}), want)
	}
}
