package mqtt

import (
	"encoding/binary"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

// Packets that a client sends and that have no content.
var (
	Pingreq          = []byte{byte(TypePingreq) << 4, 0}
	NormalDisconnect = []byte{byte(TypeDisconnect) << 4, 0}
)

// Level returns the protocol level that the CONNECT states.
func (c *Connect) Level() byte {
	if c.Bridge {
		return byte(c.Version) | bridgeBit
	}
	return byte(c.Version)
}

// Encode returns a CONNECT of MQTT 3.1.1 or 5. It leaves out the will and the purpose.
//
//nolint:gosec // the caller's limits fit their fields
func (c *Connect) Encode() []byte {
	pk := packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Connect}, ProtocolVersion: c.Level(),
		Connect: packets.ConnectParams{
			ProtocolName: []byte("MQTT"), ClientIdentifier: c.ClientID, Clean: c.CleanStart, Keepalive: c.KeepAlive,
			Username: []byte(c.Username), UsernameFlag: c.Username != "" || c.Version < V5 && len(c.Password) > 0,
			Password: c.Password, PasswordFlag: len(c.Password) > 0,
		},
		Properties: packets.Properties{
			SessionExpiryInterval: uint32(c.SessionExpiry / time.Second), SessionExpiryIntervalFlag: c.SessionExpiry > 0,
			ReceiveMaximum: uint16(c.ReceiveMaximum), MaximumPacketSize: uint32(c.MaxPacketSize),
		},
	}
	return encode(pk.ConnectEncode)
}

// AppendSubscriptions appends a SUBSCRIBE or an UNSUBSCRIBE, without identifiers and purposes.
func AppendSubscriptions(buf []byte, v Version, t Type, id uint16, subs []Subscription) []byte {
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: byte(t), Qos: 1}, ProtocolVersion: byte(v), PacketID: id}
	for _, s := range subs {
		pk.Filters = append(pk.Filters, packets.Subscription{
			Filter: s.Filter, Qos: s.QoS, NoLocal: s.NoLocal,
			RetainAsPublished: s.RetainAsPublished, RetainHandling: byte(s.RetainHandling),
		})
	}
	if t == TypeUnsubscribe {
		return append(buf, encode(pk.UnsubscribeEncode)...)
	}
	return append(buf, encode(pk.SubscribeEncode)...)
}

// A Template is a PUBLISH of MQTT 3 up to its packet identifier, for a sender
// whose messages all have the same topic and size.
type Template struct {
	head  []byte
	hasID bool
}

// NewTemplate encodes all that those messages share.
func NewTemplate(topic string, qos byte, payloadSize int) Template {
	whole := AppendPublish(nil, V311, &Message{Topic: topic, Payload: make([]byte, payloadSize)}, &Envelope{QoS: qos}, time.Time{})
	return Template{head: whole[:len(whole)-payloadSize-2*int(min(qos, 1))], hasID: qos > 0}
}

// Append appends a PUBLISH without its payload, which the caller appends next.
func (t *Template) Append(buf []byte, id uint16) []byte {
	if buf = append(buf, t.head...); t.hasID {
		return binary.BigEndian.AppendUint16(buf, id)
	}
	return buf
}
