package mqtt

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// Forever is the session expiry interval of a session that does not expire.
const Forever = math.MaxUint32 * time.Second

// bridgeBit in the protocol level is how Mosquitto says that it is a bridge.
const bridgeBit = 0x80

// The Connect Flags (3.1.2.3), but for Clean Start.
const (
	flagReserved   = 0x01
	flagWill       = 0x04
	flagWillQoS    = 0x18
	flagWillRetain = 0x20
	flagPassword   = 0x40
	flagUsername   = 0x80
)

// Connect is a CONNECT, with MQTT 3's meanings put in MQTT 5's terms.
type Connect struct {
	Version        Version
	Bridge         bool // wants No Local and Retain As Published on every subscription
	ClientID       string
	CleanStart     bool
	SessionExpiry  time.Duration
	KeepAlive      uint16
	Username       string
	Password       []byte
	Purpose        string
	ReceiveMaximum int
	MaxPacketSize  int
	TopicAliases   uint16 // how many the client takes
	Will           *Will
}

// Will is the message that a client leaves for when its connection breaks.
type Will struct {
	Message  Message
	Delay    time.Duration
	Lifetime time.Duration
	Purpose  string
}

// Decode fills c from a client's first frame. After an error, [Connect.Refusal]
// has the answer.
func (c *Connect) Decode(f Frame) error {
	name, rest, _ := cutString(f.Body)
	if f.Type() != TypeConnect || len(rest) < 4 || string(name) != "MQTT" && string(name) != "MQIsdp" {
		return Errorf(ProtocolError, "the first packet is not an MQTT CONNECT") // [MQTT-3.1.0-1]
	}
	level := Version(rest[0] &^ bridgeBit)
	if level < V31 || level > V5 || (level == V31) != (string(name) == "MQIsdp") {
		c.Version = V311
		return Errorf(UnsupportedVersion, "protocol level %d is not MQTT 3.1, 3.1.1 or 5", level)
	}
	c.Version, c.Bridge = level, rest[0]&bridgeBit != 0
	if !c.validFlags(f.Header&headerFlags, rest[1]) {
		return malformed("CONNECT flags")
	}

	body := slices.Clone(f.Body) // mochi's strings point into it
	body[len(body)-len(rest)] = byte(level)
	present, willPresent, err := c.checkLayout(rest[1], rest[4:])
	if err != nil {
		return err
	}
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Connect}}
	if pk.ConnectDecode(body) != nil || !utf8.Valid(pk.Connect.Username) || slices.Contains(pk.Connect.Username, 0) {
		return malformed("CONNECT")
	}
	if err := c.read(&pk, present); err != nil || !pk.Connect.WillFlag {
		return err
	}
	return c.readWill(&pk.Connect, willPresent)
}

func (c *Connect) validFlags(header, flags byte) bool {
	hasWill := flags&flagWill != 0
	switch {
	case flags&flagReserved != 0, hasWill && flags&flagWillQoS == flagWillQoS: // [MQTT-3.1.2-3] [MQTT-3.1.2-12]
		return false
	case c.Version == V31: // it calls the bits below unused, and old clients set them
		return true
	case c.Version == V311 && flags&(flagUsername|flagPassword) == flagPassword: // 3.1.1's [MQTT-3.1.2-22]
		return false
	default: // [MQTT-2.1.3-1] [MQTT-3.1.2-11] [MQTT-3.1.2-13]
		return header == 0 && (hasWill || flags&(flagWillQoS|flagWillRetain) == 0)
	}
}

// checkLayout walks what follows the keep-alive. mochi's own validation refuses
// legal packets, such as an empty will, and misses illegal ones.
func (c *Connect) checkLayout(flags byte, data []byte) (present, willPresent propertySet, err error) {
	ok := true
	properties := func() (set propertySet) {
		if c.Version == V5 && ok && err == nil {
			set, data, err = skipProperties(data)
		}
		return set
	}
	text := func(given bool) {
		if given && ok {
			_, data, ok = cutString(data)
		}
	}
	present = properties()
	text(true)
	if flags&flagWill != 0 {
		willPresent = properties()
		text(true)
		text(true)
	}
	text(flags&flagUsername != 0)
	text(flags&flagPassword != 0)
	if err == nil && (!ok || len(data) > 0) {
		err = malformed("CONNECT")
	}
	return present, willPresent, err
}

func (c *Connect) read(pk *packets.Packet, present propertySet) error {
	p := &pk.Properties
	// Copies, so that what a session keeps does not pin the password.
	c.ClientID, c.Username = strings.Clone(pk.Connect.ClientIdentifier), string(pk.Connect.Username)
	c.Purpose, c.TopicAliases = statedPurpose(p.User), p.TopicAliasMaximum
	c.Password, c.CleanStart, c.KeepAlive = pk.Connect.Password, pk.Connect.Clean, pk.Connect.Keepalive
	c.SessionExpiry, c.ReceiveMaximum, c.MaxPacketSize = seconds(p.SessionExpiryInterval), math.MaxUint16, math.MaxInt32
	if c.Version < V5 && !c.CleanStart {
		c.SessionExpiry = Forever
	}
	if present.has(packets.PropReceiveMaximum) {
		c.ReceiveMaximum = int(p.ReceiveMaximum)
	}
	if present.has(packets.PropMaximumPacketSize) {
		c.MaxPacketSize = int(min(p.MaximumPacketSize, math.MaxInt32))
	}
	switch {
	case c.ReceiveMaximum == 0 || c.MaxPacketSize == 0:
		return Errorf(ProtocolError, "Receive Maximum or Maximum Packet Size is 0")
	case present.has(packets.PropAuthenticationMethod) || present.has(packets.PropAuthenticationData):
		return Errorf(BadAuthMethod, "enhanced authentication is not supported; use a password or a certificate")
	case c.Version < V5 && !c.CleanStart && c.ClientID == "":
		return Errorf(ClientIDNotValid, "a persistent session needs a client id")
	}
	return nil
}

func (c *Connect) readWill(pk *packets.ConnectParams, present propertySet) error {
	if err := topic.CheckName(pk.WillTopic); err != nil {
		return Errorf(TopicNameInvalid, "will topic: %v", err)
	}
	p := &pk.WillProperties
	c.Will = &Will{
		Message: Message{Topic: strings.Clone(pk.WillTopic), Payload: pk.WillPayload, QoS: pk.WillQos, Retain: pk.WillRetain},
		Delay:   seconds(p.WillDelayInterval), Lifetime: seconds(p.MessageExpiryInterval), Purpose: statedPurpose(p.User),
	}
	var err error
	if present != 0 {
		c.Will.Message.Properties, err = messageProperties(p, present)
	}
	return err
}

// Refusal returns the CONNACK that refuses the client, or nil if it gets none.
func (c *Connect) Refusal(code Code) []byte {
	// MQTT 3 has no code for a faulty packet, and "server unavailable" would invite a retry.
	faulty := code == MalformedPacket || code == ProtocolError || code == TopicNameInvalid
	if c.Version == 0 || c.Version < V5 && faulty { // 3.1.1's [MQTT-3.1.4-1]
		return nil
	}
	packet := (&Connack{Code: code}).Encode(c.Version)
	if c.MaxPacketSize > 0 && len(packet) > c.MaxPacketSize { // [MQTT-3.1.2-24]
		return nil
	}
	return packet
}

// Connack is the answer to a CONNECT. MQTT 3 gets only the first two fields.
type Connack struct {
	Code           Code
	SessionPresent bool
	AssignedID     string
	KeepAlive      uint16        // 0: as the client asked
	SessionExpiry  time.Duration // 0: as the client asked
	ReceiveMaximum int
	MaxPacketSize  int
	TopicAliases   uint16
}

// Encode returns the packet.
//
//nolint:gosec // the limits are checked with the configuration
func (c *Connack) Encode(v Version) []byte {
	pk := packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Connack}, ProtocolVersion: byte(v),
		ReasonCode: byte(c.Code), SessionPresent: c.SessionPresent && v != V31,
		Properties: packets.Properties{
			AssignedClientID: c.AssignedID, TopicAliasMaximum: c.TopicAliases,
			ServerKeepAlive: c.KeepAlive, ServerKeepAliveFlag: c.KeepAlive > 0,
			SessionExpiryInterval: uint32(c.SessionExpiry / time.Second), SessionExpiryIntervalFlag: c.SessionExpiry > 0,
			ReceiveMaximum: uint16(c.ReceiveMaximum), MaximumPacketSize: uint32(c.MaxPacketSize),
		},
	}
	if v < V5 {
		pk.ReasonCode = c.Code.connackV3()
	}
	return encode(pk.ConnackEncode)
}

func encode(encoder func(*bytes.Buffer) error) []byte {
	var buf bytes.Buffer
	_ = encoder(&buf) // the encoders used here always return nil
	return buf.Bytes()
}
