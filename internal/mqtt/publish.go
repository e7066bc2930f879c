package mqtt

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

const (
	flagRetain = 0x01
	flagDup    = 0x08
)

// Publish is a PUBLISH from a client. Topic and Payload point into its Frame,
// and the topic is not checked yet.
type Publish struct {
	Topic      []byte
	Payload    []byte
	QoS        byte
	Retain     bool
	ID         uint16
	Alias      uint16
	Lifetime   time.Duration // zero: for ever
	Purpose    string
	Properties *Properties
}

// Decode fills p from a PUBLISH frame.
func (p *Publish) Decode(f Frame, v Version) error {
	*p = Publish{QoS: f.Header >> 1 & 3, Retain: f.Header&flagRetain != 0}
	var ok bool
	if p.Topic, p.Payload, ok = cutString(f.Body); !ok {
		return malformed("PUBLISH")
	}
	if p.QoS > 0 {
		var err error
		if p.ID, p.Payload, err = cutID(p.Payload); err != nil {
			return err
		}
	}
	switch {
	case v < V5:
	case len(p.Payload) > 0 && p.Payload[0] == 0:
		p.Payload = p.Payload[1:]
	default:
		return p.decodeProperties()
	}
	return nil
}

func (p *Publish) decodeProperties() error {
	var all packets.Properties
	present, payload, err := decodeProperties(TypePublish, p.Payload, &all)
	switch {
	case err != nil:
		return err
	case present.has(packets.PropSubscriptionIdentifier): // [MQTT-3.3.4-6]
		return Errorf(ProtocolError, "a client's PUBLISH has a subscription identifier")
	case all.TopicAliasFlag && all.TopicAlias == 0: // [MQTT-3.3.2-8]
		return Errorf(TopicAliasInvalid, "topic alias 0")
	}
	p.Payload, p.Alias, p.Lifetime, p.Purpose = payload, all.TopicAlias, seconds(all.MessageExpiryInterval), statedPurpose(all.User)
	p.Properties, err = messageProperties(&all, present)
	return err
}

func cutID(data []byte) (id uint16, rest []byte, err error) {
	if len(data) < 2 || data[0]|data[1] == 0 { // [MQTT-2.2.1-3]
		return 0, nil, malformed("packet identifier")
	}
	return binary.BigEndian.Uint16(data), data[2:], nil
}

// Envelope is what differs between the subscribers that get one message.
type Envelope struct {
	QoS             byte
	Retain, Dup     bool
	ID              uint16
	SubscriptionIDs []int
}

// AppendPublish appends a PUBLISH for m.
func AppendPublish(buf []byte, v Version, m *Message, e *Envelope, now time.Time) []byte {
	return appendPublish(buf, v, m.Topic, 0, m, e, now)
}

// appendPublish sends m under a name, an alias or both. Alias 0 is none.
func appendPublish(buf []byte, v Version, name string, alias uint16, m *Message, e *Envelope, now time.Time) []byte {
	header := byte(TypePublish)<<4 | e.QoS<<1
	if e.Retain {
		header |= flagRetain
	}
	length := 2 + len(name) + len(m.Payload)
	if e.QoS > 0 {
		length += 2
		if e.Dup {
			header |= flagDup
		}
	}
	var properties []byte
	switch {
	case v < V5:
	case m.Properties != nil || !m.Expires.IsZero() || len(e.SubscriptionIDs) > 0:
		properties = encodeProperties(alias, m, e, now)
	case alias != 0:
		properties = []byte{3, packets.PropTopicAlias, byte(alias >> 8), byte(alias)}
	default:
		properties = []byte{0}
	}
	buf = append(buf, header)
	buf = binary.AppendUvarint(buf, uint64(length+len(properties))) //nolint:gosec // lengths are not negative
	buf = binary.BigEndian.AppendUint16(buf, uint16(len(name)))     //nolint:gosec // topics are checked
	buf = append(buf, name...)
	if e.QoS > 0 {
		buf = binary.BigEndian.AppendUint16(buf, e.ID)
	}
	return append(append(buf, properties...), m.Payload...)
}

func encodeProperties(alias uint16, m *Message, e *Envelope, now time.Time) []byte {
	all := packets.Properties{SubscriptionIdentifier: e.SubscriptionIDs, TopicAlias: alias, TopicAliasFlag: alias != 0}
	if !m.Expires.IsZero() { // the time that is left [MQTT-3.3.2-6]
		all.MessageExpiryInterval = uint32(max(1, (m.Expires.Sub(now)+time.Second-1)/time.Second)) //nolint:gosec // it came from a uint32
	}
	if p := m.Properties; p != nil {
		all.PayloadFormat, all.PayloadFormatFlag = 1, p.UTF8
		all.ContentType, all.ResponseTopic, all.CorrelationData, all.User = p.ContentType, p.ResponseTopic, p.CorrelationData, p.User
	}
	var buf bytes.Buffer
	all.Encode(packets.Publish, packets.Mods{AllowResponseInfo: true}, &buf, 0)
	return buf.Bytes()
}

// DecodeAck decodes a PUBACK, PUBREC, PUBREL or PUBCOMP.
func DecodeAck(f Frame, v Version) (id uint16, code Code, err error) {
	id, rest, err := cutID(f.Body)
	switch {
	case err != nil || len(rest) == 0:
		return id, Success, err
	case v < V5:
		return 0, 0, malformed("acknowledgement")
	case len(rest) > 1:
		_, _, err = decodeProperties(f.Type(), rest[1:], new(packets.Properties))
	}
	return id, Code(rest[0]), err
}

// AppendAck appends a PUBACK, PUBREC, PUBREL or PUBCOMP. MQTT 3 has no codes.
func AppendAck(buf []byte, v Version, t Type, id uint16, code Code) []byte {
	header := byte(t) << 4
	if t == TypePubrel {
		header |= 0x02
	}
	if v < V5 || code == Success {
		return binary.BigEndian.AppendUint16(append(buf, header, 2), id)
	}
	return append(binary.BigEndian.AppendUint16(append(buf, header, 3), id), byte(code))
}
