package mqtt

import (
	"bytes"
	"math"
	"slices"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

// Terms are what a server states when it accepts a connection, or MQTT's defaults.
type Terms struct {
	SessionPresent bool
	ReceiveMaximum int
	MaxPacketSize  int
	MaxQoS         byte
	Retains        bool
	Wildcards      bool
	KeepAlive      time.Duration // 0: as the client asked
}

// codesOfConnackV3 translates the return codes of MQTT 3.
var codesOfConnackV3 = [...]Code{Success, UnsupportedVersion, ClientIDNotValid, ServerUnavailable, BadUserNameOrPassword, NotAuthorized}

// DecodeConnack decodes a CONNACK of any version: a server without MQTT 5
// refuses it in its own format.
func DecodeConnack(f Frame) (Terms, Code, error) {
	if f.Type() != TypeConnack || len(f.Body) < 2 {
		return Terms{}, 0, malformed("CONNACK")
	}
	code := Code(f.Body[1])
	var stated packets.Properties
	switch {
	case len(f.Body) > 2:
		if _, err := stated.Decode(packets.Connack, bytes.NewBuffer(f.Body[2:])); err != nil {
			return Terms{}, 0, malformed("CONNACK")
		}
	case int(code) < len(codesOfConnackV3):
		code = codesOfConnackV3[code]
	}
	if code != Success {
		code = max(code, UnspecifiedError)
	}
	return termsOf(f.Body[0]&1 != 0, &stated), code, nil
}

func termsOf(sessionPresent bool, stated *packets.Properties) Terms {
	t := Terms{
		SessionPresent: sessionPresent, ReceiveMaximum: math.MaxUint16, MaxPacketSize: LargestPacket, MaxQoS: 2,
		Retains:   !stated.RetainAvailableFlag || stated.RetainAvailable != 0,
		Wildcards: !stated.WildcardSubAvailableFlag || stated.WildcardSubAvailable != 0,
		KeepAlive: seconds(uint32(stated.ServerKeepAlive)),
	}
	if stated.ReceiveMaximum > 0 {
		t.ReceiveMaximum = int(stated.ReceiveMaximum)
	}
	if stated.MaximumPacketSize > 0 {
		t.MaxPacketSize = int(min(stated.MaximumPacketSize, LargestPacket))
	}
	if stated.MaximumQosFlag {
		t.MaxQoS = min(stated.MaximumQos, 2)
	}
	return t
}

// Delivery is a PUBLISH from a server, decoded just far enough to acknowledge it.
// Topic and Rest point into its Frame, and the topic is not checked yet.
type Delivery struct {
	Topic       []byte
	Rest        []byte // the payload; under MQTT 5, the properties come first
	QoS         byte
	Retain, Dup bool
	ID          uint16
}

// Decode fills d from a PUBLISH frame.
func (d *Delivery) Decode(f Frame) (err error) {
	d.QoS, d.Retain, d.Dup, d.ID = f.Header>>1&3, f.Header&flagRetain != 0, f.Header&flagDup != 0, 0
	var ok bool
	if d.Topic, d.Rest, ok = cutString(f.Body); !ok {
		return malformed("PUBLISH")
	}
	if d.QoS > 0 {
		d.ID, d.Rest, err = cutID(d.Rest)
	}
	return err
}

// ReadContent copies the payload, properties and expiry into m, which arrived at m.Time.
func (d *Delivery) ReadContent(m *Message, v Version) error {
	payload := d.Rest
	switch {
	case v < V5:
	case len(payload) > 0 && payload[0] == 0:
		payload = payload[1:]
	default:
		var all packets.Properties
		present, rest, err := decodeProperties(TypePublish, payload, &all)
		if err != nil {
			return err
		}
		if present.has(packets.PropMessageExpiryInterval) {
			m.Expires = m.Time.Add(seconds(all.MessageExpiryInterval))
		}
		if m.Properties, err = messageProperties(&all, present); err != nil {
			return err
		}
		payload = rest
	}
	m.Payload = slices.Clone(payload)
	return nil
}

// DecodeAnswer decodes what a server says to a PUBLISH, PUBREC, PUBREL, SUBSCRIBE
// or UNSUBSCRIBE. There is one code for a message, and one for each filter, except
// in an UNSUBACK of MQTT 3. Properties are passed over.
func DecodeAnswer(f Frame, v Version) (id uint16, code Code, perFilter []Code, err error) {
	id, rest, err := cutID(f.Body)
	switch {
	case err != nil || len(rest) == 0:
		return id, Success, nil, err
	case f.Type() != TypeSuback && f.Type() != TypeUnsuback:
		return id, Code(rest[0]), nil, nil
	case v == V5:
		length, n := varint(rest)
		if n <= 0 || n+length > len(rest) {
			return 0, 0, nil, malformed("properties")
		}
		rest = rest[n+length:]
	}
	for _, b := range rest {
		perFilter = append(perFilter, Code(b))
	}
	return id, Success, perFilter, nil
}
