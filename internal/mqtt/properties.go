package mqtt

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// propertySet says which properties a packet has, which mochi does not record.
type propertySet uint64

func (s propertySet) has(id byte) bool { return s>>id&1 == 1 }

// skipProperties checks the property list that data starts with, and returns
// what follows it.
func skipProperties(data []byte) (present propertySet, rest []byte, err error) {
	length, n := varint(data)
	if n == 0 || n+length > len(data) {
		return 0, nil, malformed("properties")
	}
	for list := data[n : n+length]; len(list) > 0; {
		id := list[0]
		if present.has(id) && id != packets.PropUser {
			return 0, nil, Errorf(ProtocolError, "property 0x%02x is given twice", id)
		}
		present |= 1 << id
		var ok bool
		if list, ok = skipValue(id, list[1:]); !ok {
			return 0, nil, malformed("properties")
		}
	}
	return present, data[n+length:], nil
}

// skipValue steps over the value of a property that a client may send.
func skipValue(id byte, data []byte) (rest []byte, ok bool) {
	size := 0
	switch id {
	case packets.PropPayloadFormat, packets.PropRequestProblemInfo, packets.PropRequestResponseInfo:
		if len(data) > 0 && data[0] <= 1 {
			size = 1
		}
	case packets.PropReceiveMaximum, packets.PropTopicAliasMaximum, packets.PropTopicAlias:
		size = 2
	case packets.PropMessageExpiryInterval, packets.PropSessionExpiryInterval,
		packets.PropWillDelayInterval, packets.PropMaximumPacketSize:
		size = 4
	case packets.PropSubscriptionIdentifier:
		_, size = varint(data)
	case packets.PropUser:
		_, data, _ = cutString(data)
		fallthrough
	case packets.PropContentType, packets.PropResponseTopic, packets.PropCorrelationData, packets.PropReasonString,
		packets.PropAuthenticationMethod, packets.PropAuthenticationData, packets.PropServerReference:
		_, rest, ok = cutString(data)
		return rest, ok
	}
	if size == 0 || size > len(data) {
		return nil, false
	}
	return data[size:], true
}

// cutString splits off a length-prefixed string.
func cutString(data []byte) (value, rest []byte, ok bool) {
	if len(data) < 2 {
		return nil, nil, false
	}
	end := 2 + int(binary.BigEndian.Uint16(data))
	if end > len(data) {
		return nil, nil, false
	}
	return data[2:end], data[end:], true
}

// decodeProperties decodes the list that data starts with into memory of its own.
func decodeProperties(t Type, data []byte, into *packets.Properties) (present propertySet, rest []byte, err error) {
	if present, rest, err = skipProperties(data); err != nil {
		return 0, nil, err
	}
	if _, err := into.Decode(byte(t), bytes.NewBuffer(slices.Clone(data[:len(data)-len(rest)]))); err != nil {
		return 0, nil, malformed("properties")
	}
	return present, rest, nil
}

// messageProperties picks out what travels on with a message.
func messageProperties(p *packets.Properties, present propertySet) (*Properties, error) {
	if present.has(packets.PropResponseTopic) {
		if err := topic.CheckName(p.ResponseTopic); err != nil { // [MQTT-3.3.2-14]
			return nil, Errorf(ProtocolError, "response topic: %v", err)
		}
	}
	return &Properties{
		UTF8: p.PayloadFormat == 1, ContentType: p.ContentType, ResponseTopic: p.ResponseTopic,
		CorrelationData: p.CorrelationData, User: p.User,
	}, nil
}

// MaxPurposeLength bounds a stated purpose, which nesting would leave open.
const MaxPurposeLength = 256

// statedPurpose returns the value of the first user property named purpose. It
// pins no packet: a longer one is cut, and stays just too long to be allowed.
func statedPurpose(user []UserProperty) string {
	for _, u := range user {
		if u.Key == "purpose" {
			return strings.Clone(u.Val[:min(len(u.Val), MaxPurposeLength+1)])
		}
	}
	return ""
}

func seconds(n uint32) time.Duration { return time.Duration(n) * time.Second }
