package mqtt

import (
	"slices"
	"time"
	"unicode/utf8"

	"github.com/mochi-mqtt/server/v2/packets"
)

const maxFilters = 10_000 // in one packet

// RetainHandling says when a subscription gets the retained messages.
type RetainHandling byte

// The values of Retain Handling.
const (
	RetainedAlways RetainHandling = iota
	RetainedIfNew
	RetainedNever
)

// Subscription is one filter of a SUBSCRIBE or UNSUBSCRIBE, not checked yet.
type Subscription struct {
	Filter            string
	QoS               byte
	NoLocal           bool
	RetainAsPublished bool
	RetainHandling    RetainHandling
	Identifier        int // 0: none
	Purpose           string
}

// DecodeSubscriptions decodes a SUBSCRIBE or an UNSUBSCRIBE. mochi's decoder
// would panic on a missing options byte and overlook reserved bits.
func DecodeSubscriptions(f Frame, v Version) (id uint16, subs []Subscription, err error) {
	id, rest, err := cutID(f.Body)
	var properties packets.Properties
	if err == nil && v == V5 {
		_, rest, err = decodeProperties(f.Type(), rest, &properties)
	}
	if err != nil {
		return 0, nil, err
	}
	common := Subscription{Purpose: statedPurpose(properties.User)}
	if ids := properties.SubscriptionIdentifier; len(ids) > 0 {
		if common.Identifier = ids[0]; common.Identifier == 0 {
			return 0, nil, Errorf(ProtocolError, "subscription identifier 0")
		}
	}
	if len(rest) == 0 { // [MQTT-3.8.3-2] [MQTT-3.10.3-2]
		return 0, nil, Errorf(ProtocolError, "a list of filters is empty")
	}
	for len(rest) > 0 {
		filter, after, ok := cutString(rest)
		sub := common
		sub.Filter, rest = string(filter), after
		if ok && f.Type() == TypeSubscribe {
			rest, ok = sub.cutOptions(rest, v)
		}
		if !ok || !utf8.Valid(filter) || slices.Contains(filter, 0) { // [MQTT-1.5.4-2]
			return 0, nil, malformed("list of filters")
		}
		if subs = append(subs, sub); len(subs) > maxFilters {
			return 0, nil, Errorf(QuotaExceeded, "a packet has more than %d filters", maxFilters)
		}
	}
	return id, subs, nil
}

func (s *Subscription) cutOptions(data []byte, v Version) (rest []byte, ok bool) {
	if len(data) == 0 {
		return nil, false
	}
	options := data[0]
	s.QoS, s.NoLocal, s.RetainAsPublished = options&0x03, options&0x04 != 0, options&0x08 != 0
	s.RetainHandling = RetainHandling(options >> 4) // the reserved bits included [MQTT-3.8.3-5]
	return data[1:], s.QoS <= 2 && s.RetainHandling <= RetainedNever && (v == V5 || options == s.QoS)
}

// EncodeSuback returns a SUBACK or an UNSUBACK.
func EncodeSuback(v Version, t Type, id uint16, codes []Code) []byte {
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: byte(t)}, ProtocolVersion: byte(v), PacketID: id}
	for _, code := range codes {
		if v < V5 {
			code = min(code, UnspecifiedError)
		}
		pk.ReasonCodes = append(pk.ReasonCodes, byte(code))
	}
	if t == TypeUnsuback {
		return encode(pk.UnsubackEncode)
	}
	return encode(pk.SubackEncode)
}

// Disconnect is a client's DISCONNECT.
type Disconnect struct {
	KeepWill      bool
	SessionExpiry *time.Duration // nil: unchanged
}

// Decode fills d from a DISCONNECT frame.
func (d *Disconnect) Decode(f Frame, v Version) error {
	switch {
	case len(f.Body) == 0:
		return nil
	case v < V5:
		return malformed("DISCONNECT")
	}
	d.KeepWill = Code(f.Body[0]) != Success // [MQTT-3.14.4-3]
	if len(f.Body) == 1 {
		return nil
	}
	var properties packets.Properties
	_, _, err := decodeProperties(TypeDisconnect, f.Body[1:], &properties)
	if properties.SessionExpiryIntervalFlag {
		d.SessionExpiry = new(seconds(properties.SessionExpiryInterval))
	}
	return err
}

// AppendDisconnect appends a DISCONNECT, which a server sends only under MQTT 5.
func AppendDisconnect(buf []byte, v Version, code Code) []byte {
	if v < V5 {
		return buf
	}
	return append(buf, byte(TypeDisconnect)<<4, 2, byte(code), 0)
}

// Pingresp is the answer to a PINGREQ.
var Pingresp = []byte{byte(TypePingresp) << 4, 0}
