// Package wire is a client's connection to another broker: the transport, the
// handshake, and packets in one form for MQTT 5 and 3.1.1.
//
// It uses the codecs of the two paho libraries, and our own for an outgoing
// PUBLISH, and leaves the session to its caller. Paho's clients keep that state to
// themselves, while the bridge has to choose packet identifiers and tie each
// acknowledgement to a disk commit.
package wire

import (
	"fmt"
	"io"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// Level is the protocol level of a CONNECT packet.
type Level byte

// The protocol levels.
const (
	MQTT311 Level = 4
	MQTT5   Level = 5
	// Bridge311 is Mosquitto's variant of 3.1.1, in which every subscription has
	// No Local and Retain As Published.
	Bridge311 Level = 0x84
)

func (l Level) String() string {
	switch l {
	case MQTT5:
		return "5"
	case Bridge311:
		return "3.1.1-bridge"
	default:
		return "3.1.1"
	}
}

// Type is the type of a packet, numbered as in the specification.
type Type byte

// The packet types.
const (
	connect Type = iota + 1
	connack
	Publish
	Puback
	Pubrec
	Pubrel
	Pubcomp
	Subscribe
	Suback
	Unsubscribe
	Unsuback
	Pingreq
	Pingresp
	Disconnect
)

// Packet is any packet after the handshake.
type Packet struct {
	Type Type
	ID   uint16
	Code Code // of an acknowledgement or a Disconnect

	Message   *mqtt.Message // of a Publish
	Duplicate bool
	Oversized bool // the message was above the size limit, and lacks its payload

	Filters []Filter // of a Subscribe or an Unsubscribe
	Granted []Code   // of a Suback
}

// Filter is one subscription. Under MQTT 5 it has No Local and Retain As Published.
type Filter struct {
	Text string
	QoS  byte
}

// Login is what a CONNECT packet says. The session that it asks for never expires.
type Login struct {
	Level              Level
	ClientID           string
	Username, Password string
}

type codec interface {
	writeConnect(w io.Writer, l Login) error
	readConnack(r io.Reader) (Terms, Code, error)
	write(w io.Writer, p Packet) error
	read(r io.Reader) (Packet, error)
}

// Code is an MQTT 5 reason code. The return codes of 3.1.1 are translated to it.
type Code byte //nolint:errname // not every code is an error

// The reason codes that callers tell apart.
//
//nolint:errname // named as in the specification
const (
	Unspecified         Code = 0x80
	Implementation      Code = 0x83
	UnsupportedProtocol Code = 0x84
	Busy                Code = 0x89
	ShuttingDown        Code = 0x8B
	KeepAliveTimeout    Code = 0x8D
	TakenOver           Code = 0x8E
	IdentifierInUse     Code = 0x91
	TooLarge            Code = 0x95
	RateTooHigh         Code = 0x96
	QuotaExceeded       Code = 0x97
	Administrative      Code = 0x98
)

var codeTexts = map[Code]string{
	0x00:                "normal disconnection",
	Unspecified:         "no reason given",
	0x81:                "malformed packet",
	0x82:                "protocol error",
	Implementation:      "an error in the broker",
	UnsupportedProtocol: "unsupported protocol version",
	0x85:                "client id not accepted",
	0x86:                "wrong user name or password",
	0x87:                "not authorised",
	0x88:                "broker unavailable",
	Busy:                "broker busy",
	0x8A:                "banned",
	ShuttingDown:        "broker shutting down",
	KeepAliveTimeout:    "keep-alive timeout",
	TakenOver:           "another client connected with the same client id",
	0x8F:                "topic filter not accepted",
	0x90:                "topic not accepted",
	IdentifierInUse:     "packet identifier in use",
	TooLarge:            "too large",
	RateTooHigh:         "message rate too high",
	QuotaExceeded:       "quota exceeded",
	Administrative:      "administrative action",
	0x99:                "payload format not accepted",
	0xA2:                "wildcards not supported",
}

// Failed reports whether the code is a refusal.
func (c Code) Failed() bool { return c >= Unspecified }

// Error makes a refusal an error that callers can wrap and match.
func (c Code) Error() string {
	if text, ok := codeTexts[c]; ok {
		return text
	}
	return fmt.Sprintf("reason code 0x%02X", byte(c))
}

func codes(raw []byte) []Code {
	list := make([]Code, len(raw))
	for i, b := range raw {
		list[i] = Code(b)
	}
	return list
}

func unexpected(t Type) error { return fmt.Errorf("unexpected packet of type %d", t) }
