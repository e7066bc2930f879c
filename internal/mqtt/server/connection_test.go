package server_test

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/gorilla/websocket"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func TestControlCharactersReachNoReader(t *testing.T) {
	r := start(t, nil, "")
	reader := r.connect("alice").Subscribe("#", 0)
	for code, p := range map[byte]*packets.Publish{
		0x90: {Topic: "alice/a\tb"},
		0x81: {Topic: "alice/a", Properties: &packets.Properties{User: []packets.User{{Key: "note", Value: "a\nb"}}}},
	} {
		p.Payload, p.Retain = []byte("x"), true
		writer := r.connect("alice")
		writer.Send(p)
		writer.ExpectDisconnect(code)

		refused := raw.Try(t, r.address(0), "alice", raw.Will(p.Topic, "x", 0), func(c *packets.Connect) { c.WillProperties = cmp.Or(p.Properties, c.WillProperties) })
		if got := refused.Connack.ReasonCode; got != code {
			t.Errorf("as a will: 0x%02x, want 0x%02x", got, code)
		}
	}
	if code := reader.TrySubscribe(packets.SubOptions{Topic: "alice/\u0085"}, nil); code != 0x8f {
		t.Errorf("a filter gives 0x%02x", code)
	}
	reader.Subscribe("#", 0).ExpectSilence()
}

func TestConnectsOfMQTT3(t *testing.T) {
	r := start(t, map[string]string{"mqttguard.yaml": "allow_anonymous: true"}, "")
	id := raw.Text("a")
	old := raw.Dial(t, r.address(0))
	old.Exchange(raw.Packet(0x12, raw.Text("MQIsdp"), []byte{3, 0x0a, 0, 0}, id), accepted)
	old.Exchange(raw.Packet(0x82, []byte{0, 1}, raw.Text("a\x00"), []byte{0}), nil)
	old.ExpectClosed()

	malformed := raw.Dial(t, r.address(0))
	malformed.Exchange(raw.Packet(0x10, raw.Text("MQTT"), []byte{4, 0x42, 0, 0}, id, raw.Text("password")), nil)
	malformed.ExpectClosed()
}

func TestAnswersKeepToMaximumPacketSize(t *testing.T) {
	r := start(t, nil, "")
	small := func(c *packets.Connect) { c.Properties.MaximumPacketSize = new(uint32(30)) }
	if code := raw.Try(t, r.address(0), "alice", small).Connack.ReasonCode; code != 0x95 {
		t.Errorf("without room for an assigned client id: 0x%02x", code)
	}
	c := r.connect("alice", small, raw.Session("c"))
	c.Send(&packets.Subscribe{PacketID: 1, Subscriptions: slices.Repeat([]packets.SubOptions{{Topic: "alice/a"}}, 25)})
	raw.Next[*packets.Suback](c)
	c.Send(&packets.Subscribe{PacketID: 2, Subscriptions: slices.Repeat([]packets.SubOptions{{Topic: "alice/b"}}, 26)})
	c.ExpectDisconnect(0x95)

	c = r.connect("alice", raw.Session("c"))
	c.Publish("alice/b", "not subscribed", 1)
	c.ExpectSilence()
}

func takesAliases(c *packets.Connect) { c.Properties.TopicAliasMaximum = new(uint16(8)) }

func nameAndAlias(p *packets.Publish) string {
	if p.Properties.TopicAlias == nil {
		return p.Topic
	}
	return fmt.Sprint(p.Topic, "=", *p.Properties.TopicAlias)
}

func TestAliasesEndWithTheConnection(t *testing.T) {
	r := start(t, nil, "")
	reader, writer := r.connect("alice", takesAliases, raw.Session("r")).Subscribe("#", 1), r.connect("alice")
	writer.Publish("alice/a", "1", 1)
	writer.Publish("alice/a", "2", 1)
	got := []string{nameAndAlias(reader.Take("1")), nameAndAlias(reader.Expect("2"))}
	reader.Cut()
	reader = r.connect("alice", takesAliases, raw.Session("r"))
	got = append(got, nameAndAlias(reader.Expect("2")))
	reader.Cut()
	got = append(got, nameAndAlias(r.connect("alice", raw.Session("r")).Expect("2")))
	if want := []string{"alice/a=1", "=1", "alice/a=1", "alice/a"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAnAliasDoesNotTieAPseudonymToAName(t *testing.T) {
	r := start(t, map[string]string{"policies/test.yaml": ownTopics + `policies:
  named: {entities: [own], when: payload.public == true, priority: 20}
  unnamed: {topics: ["+/a"], priority: 10, constraints: [{pseudonymize: {topic: user}}]}
`}, "")
	bob, alice := r.connect("bob", takesAliases).Subscribe("#", 0), r.connect("alice")
	const public, private = `{"public":true}`, `{"public":false}`
	alice.Publish("alice/withheld", private, 1)
	var got []string
	for _, payload := range []string{public, private, private, public} {
		alice.Publish("alice/a", payload, 1)
		got = append(got, nameAndAlias(bob.Expect(payload)))
	}
	if got[0] != "alice/a=1" || !strings.HasSuffix(got[1], "/a=2") || strings.Contains(got[1], "alice") || got[2] != "=2" || got[3] != "=1" {
		t.Errorf("got %q", got)
	}
}

func TestAClientThatIsStillSendingLearnsWhyItIsDisconnected(t *testing.T) {
	r := start(t, map[string]string{"mqttguard.yaml": "limits: {max_packet_size: 1KiB}"}, "")
	c := r.connect("alice")
	c.Exchange(raw.Packet(0x30, raw.Text("alice/a"), make([]byte, 32<<10)), []byte{0xe0, 2, 0x95, 0})
	if _, err := io.ReadAll(c.Conn); err != nil {
		t.Errorf("the connection does not end in order: %v", err)
	}
}

func TestWebSocketEndsWithACloseFrame(t *testing.T) {
	r := start(t, nil, "protocol: websocket")
	ws, response, err := websocket.DefaultDialer.Dial("ws://"+r.address(0), nil)
	must(t, err)
	defer response.Body.Close()
	defer ws.Close()
	must(t, ws.SetReadDeadline(time.Now().Add(testkit.Patience)))
	must(t, ws.WriteMessage(websocket.BinaryMessage, raw.ConnectV3(4, "eve", "a")))
	if _, connack, _ := ws.ReadMessage(); !bytes.Equal(connack, []byte{0x20, 2, 0, 5}) {
		t.Errorf("got % x", connack)
	}
	if _, _, err := ws.ReadMessage(); !websocket.IsCloseError(err, websocket.CloseNormalClosure) {
		t.Errorf("got %v, want a Close frame", err)
	}
}

func TestABridgingMosquittoReportsItsOwnState(t *testing.T) {
	r := start(t, map[string]string{"policies/test.yaml": `
entities:
  bridges: {topics: ["$SYS/#"], owner: alice}
policies:
  report: {topics: ["$SYS/broker/connection/{client_id}/state"], access: [write], when: requester.name == "bob"}
`}, "")
	alice := r.connect("alice").Subscribe("$SYS/broker/connection/#", 0)
	mosquitto := testkit.Mosquitto(t, fmt.Sprintf(
		"connection up\naddress %s\nremote_clientid shed\nremote_username bob\nremote_password %s\ntopic bob/# out", r.address(0), testkit.Password("bob")))
	if p := alice.Expect("1"); p.Topic != "$SYS/broker/connection/shed/state" {
		t.Errorf("it reports on %s", p.Topic)
	}
	mosquitto.Kill()
	alice.Expect("0")
	if code := r.connect("bob").TryPublish(&packets.Publish{Topic: "$SYS/broker/connection/shed/state", QoS: 1}); code != 0x87 {
		t.Errorf("another client's write gives 0x%02x", code)
	}
}
