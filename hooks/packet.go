package hooks

import (
	"cmp"
	"math"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// The hook marks PUBLISH packets in their Connect part, which mochi copies but
// never reads from a client or sends to one. So no client can forge a mark.

// markDecided says that a packet's reader may have it.
func markDecided(pk *packets.Packet) { pk.Connect.WillFlag = true }

func isDecided(pk *packets.Packet) bool { return pk.Connect.WillFlag }

// receipt shows that a write was accepted. A message can lack one: if any hook's
// OnPublish fails, mochi skips the others and publishes what the client sent.
// Released field numbers are never reused.
type receipt struct {
	Topic    string `cbor:"1,keyasint"`
	Time     int64  `cbor:"2,keyasint"`           // Unix nanoseconds
	Lifetime uint32 `cbor:"3,keyasint,omitempty"` // seconds
	Owner    string `cbor:"4,keyasint,omitempty"`
	Writer   []byte `cbor:"5,keyasint,omitempty"`
	Cleared  []byte `cbor:"6,keyasint,omitempty"`
}

// decoder takes owners' names as they came, even if they are not UTF-8.
var decoder, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()

func encode[T receipt | retainedRecord](record T) []byte {
	data, err := cbor.Marshal(record)
	if err != nil {
		panic(err) // these types hold nothing that CBOR cannot
	}
	return data
}

func (r receipt) attachTo(pk *packets.Packet) { pk.Connect.WillPayload = encode(r) }

// receiptOf reports false if the packet has no receipt for the topic that it has now.
func receiptOf(pk *packets.Packet) (r receipt, ok bool) {
	err := decoder.Unmarshal(pk.Connect.WillPayload, &r)
	return r, err == nil && r.Topic == pk.TopicName
}

// message returns the packet's message, which shares its memory.
func (r receipt) message(pk *packets.Packet) stored.Message {
	m := &mqtt.Message{Topic: pk.TopicName, Payload: pk.Payload, QoS: pk.FixedHeader.Qos, Retain: pk.FixedHeader.Retain, Time: time.Unix(0, r.Time)}
	if r.Lifetime > 0 {
		m.Expires = m.Time.Add(time.Duration(r.Lifetime) * time.Second)
	}
	if p := &pk.Properties; p.PayloadFormat == 1 || len(p.ContentType)+len(p.ResponseTopic)+len(p.CorrelationData)+len(p.User) > 0 {
		m.Properties = &mqtt.Properties{
			UTF8: p.PayloadFormat == 1, ContentType: p.ContentType, ResponseTopic: p.ResponseTopic,
			CorrelationData: p.CorrelationData, User: p.User,
		}
	}
	return stored.Message{Message: m, Origin: stored.Origin{Owner: r.Owner, Writer: stored.Writer(r.Writer), Cleared: string(r.Cleared)}}
}

// setMessage puts a message into a packet, in place of the one that was there.
func setMessage(pk *packets.Packet, m *mqtt.Message) {
	pk.TopicName, pk.Payload, pk.Properties = m.Topic, m.Payload, packets.Properties{}
	if p := m.Properties; p != nil {
		pk.Properties = packets.Properties{ContentType: p.ContentType, ResponseTopic: p.ResponseTopic, CorrelationData: p.CorrelationData, User: p.User}
		if p.UTF8 {
			pk.Properties.PayloadFormat, pk.Properties.PayloadFormatFlag = 1, true
		}
	}
	if !m.Expires.IsZero() { // [MQTT-3.3.2-6]
		pk.Properties.MessageExpiryInterval = uint32(max(1, math.Ceil(time.Until(m.Expires).Seconds())))
	}
}

// packet returns the item's PUBLISH, or its PUBREL.
func (it *item) packet() packets.Packet {
	if it.released {
		return packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Pubrel, Qos: 1}, PacketID: it.ID}
	}
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish, Qos: it.QoS, Retain: it.Retain, Dup: it.Dup}, PacketID: it.ID}
	setMessage(&pk, it.Allowed)
	pk.Properties.SubscriptionIdentifier = it.SubscriptionIDs
	markDecided(&pk)
	return pk
}

// statedPurpose returns the purpose among a packet's properties, or else fallback.
func statedPurpose(p *packets.Properties, fallback string) string {
	return cmp.Or((&mqtt.Properties{User: p.User}).Purpose(), fallback)
}
