// Package raw is a test client that sends exactly the packets that it is told to,
// and answers nothing by itself. Its MQTT 5 codec is paho's, not the broker's.
package raw

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// Client is one connection. It is closed when the test ends.
type Client struct {
	net.Conn
	T       testing.TB
	Connack *packets.Connack
	reader  *bufio.Reader
	lastID  uint16
}

// Dial connects, and sends nothing.
func Dial(t testing.TB, address string) *Client {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return &Client{Conn: conn, T: t, reader: bufio.NewReader(conn)}
}

// An Option changes a CONNECT.
type Option func(*packets.Connect)

// Session resumes or starts the persistent session with this client id.
func Session(id string) Option {
	return func(c *packets.Connect) {
		c.ClientID, c.CleanStart, c.Properties.SessionExpiryInterval = id, false, new(uint32(1<<32-1))
	}
}

// ReceiveMaximum limits how many messages the broker may have in flight.
func ReceiveMaximum(n uint16) Option {
	return func(c *packets.Connect) { c.Properties.ReceiveMaximum = &n }
}

// Will leaves a will at QoS 1.
func Will(topic, payload string, delaySeconds uint32) Option {
	return func(c *packets.Connect) {
		c.WillFlag, c.WillTopic, c.WillMessage, c.WillQOS = true, topic, []byte(payload), 1
		c.WillProperties = &packets.Properties{WillDelayInterval: &delaySeconds}
	}
}

// Try sends an MQTT 5 CONNECT for a user of testkit.Passwords, and reads the CONNACK.
func Try(t testing.TB, address, user string, options ...Option) *Client {
	t.Helper()
	connect := &packets.Connect{
		ProtocolName: "MQTT", ProtocolVersion: 5, CleanStart: true, Properties: new(packets.Properties),
		UsernameFlag: true, Username: user, PasswordFlag: true, Password: []byte(testkit.Password(user)),
	}
	for _, option := range options {
		option(connect)
	}
	c := Dial(t, address)
	c.Send(connect)
	c.Connack = Next[*packets.Connack](c)
	return c
}

// Connect is Try that fails the test on a refusal.
func Connect(t testing.TB, address, user string, options ...Option) *Client {
	t.Helper()
	c := Try(t, address, user, options...)
	if c.Connack.ReasonCode != 0 {
		t.Fatalf("%s is refused with 0x%02x", user, c.Connack.ReasonCode)
	}
	return c
}

// Send writes packets, all at once.
func (c *Client) Send(list ...io.WriterTo) {
	c.T.Helper()
	if err := c.TrySend(list...); err != nil {
		c.T.Fatal(err)
	}
}

// TrySend is Send for a connection that may have ended.
func (c *Client) TrySend(list ...io.WriterTo) error {
	var buf bytes.Buffer
	for _, p := range list {
		if _, err := p.WriteTo(&buf); err != nil {
			return err
		}
	}
	_, err := c.Write(buf.Bytes())
	return err
}

// Receive reads an MQTT 5 packet.
func (c *Client) Receive() (packets.Packet, error) {
	_ = c.SetReadDeadline(time.Now().Add(testkit.Patience))
	p, err := packets.ReadPacket(c.reader)
	if err != nil {
		return nil, err
	}
	return p.Content, nil
}

// Next fails the test unless the next packet is a P.
func Next[P packets.Packet](c *Client) P {
	c.T.Helper()
	got, err := c.Receive()
	p, ok := got.(P)
	if !ok {
		c.T.Fatalf("got %T %v (error %v), want a %T", got, got, err, p)
	}
	return p
}

// Expect fails the test unless the next packet is a PUBLISH with this payload.
func (c *Client) Expect(payload string) *packets.Publish {
	c.T.Helper()
	p := Next[*packets.Publish](c)
	if string(p.Payload) != payload {
		c.T.Fatalf("got %q on %s, want %q", p.Payload, p.Topic, payload)
	}
	return p
}

// Take is Expect that also completes the message's acknowledgement.
func (c *Client) Take(payload string) *packets.Publish {
	c.T.Helper()
	p := c.Expect(payload)
	switch p.QoS {
	case 1:
		c.Send(&packets.Puback{PacketID: p.PacketID})
	case 2:
		c.Send(&packets.Pubrec{PacketID: p.PacketID})
		c.Send(&packets.Pubcomp{PacketID: Next[*packets.Pubrel](c).PacketID})
	}
	return p
}

// ExpectSilence fails the test if the broker has anything to send. It pings twice,
// as the first answer may overtake a message that was just leaving its queue.
func (c *Client) ExpectSilence() {
	c.T.Helper()
	for range 2 {
		c.Send(&packets.Pingreq{})
		Next[*packets.Pingresp](c)
	}
}

// ExpectDisconnect fails the test unless the broker ends the connection with this reason.
func (c *Client) ExpectDisconnect(code byte) {
	c.T.Helper()
	if got := Next[*packets.Disconnect](c).ReasonCode; got != code {
		c.T.Fatalf("disconnected with 0x%02x, want 0x%02x", got, code)
	}
	c.ExpectClosed()
}

// ExpectClosed fails the test unless the connection ends without another byte.
func (c *Client) ExpectClosed() {
	c.T.Helper()
	_ = c.SetReadDeadline(time.Now().Add(testkit.Patience))
	if rest, err := io.ReadAll(c.reader); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		c.T.Fatalf("got % x (error %v), want the connection to end", rest, err)
	}
}

// Leave says DISCONNECT, and returns once the broker has let go of the session.
func (c *Client) Leave() {
	c.T.Helper()
	c.Send(bytes.NewReader(Packet(0xe0)))
	c.Cut()
}

// Cut ends the connection without a DISCONNECT. Once the broker has noticed, it
// returns what was still unread.
func (c *Client) Cut() []byte {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		_ = tcp.CloseWrite()
	}
	_ = c.SetReadDeadline(time.Now().Add(testkit.Patience))
	rest, err := io.ReadAll(c.reader)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.T.Fatal("the broker keeps the connection open")
	}
	return rest
}

// NextID returns a packet id.
func (c *Client) NextID() uint16 {
	c.lastID = c.lastID%65535 + 1
	return c.lastID
}

// TrySubscribe returns the SUBACK's code. properties may be nil.
func (c *Client) TrySubscribe(options packets.SubOptions, properties *packets.Properties) byte {
	c.T.Helper()
	c.Send(&packets.Subscribe{PacketID: c.NextID(), Subscriptions: []packets.SubOptions{options}, Properties: properties})
	return Next[*packets.Suback](c).Reasons[0]
}

// Subscribe fails the test unless the subscription is granted.
func (c *Client) Subscribe(filter string, qos byte) *Client {
	c.T.Helper()
	if code := c.TrySubscribe(packets.SubOptions{Topic: filter, QoS: qos}, nil); code != qos {
		c.T.Fatalf("subscribing to %s gives 0x%02x", filter, code)
	}
	return c
}

// TryPublish completes a publication, and returns the broker's code.
func (c *Client) TryPublish(p *packets.Publish) byte {
	c.T.Helper()
	p.PacketID = c.NextID()
	c.Send(p)
	switch p.QoS {
	case 0:
		c.ExpectSilence()
		return 0
	case 1:
		return Next[*packets.Puback](c).ReasonCode
	}
	code := Next[*packets.Pubrec](c).ReasonCode
	if code < 0x80 {
		c.Send(&packets.Pubrel{PacketID: p.PacketID})
		Next[*packets.Pubcomp](c)
	}
	return code
}

// Publish fails the test unless the message is accepted.
func (c *Client) Publish(topic, payload string, qos byte) {
	c.T.Helper()
	c.Post(&packets.Publish{Topic: topic, Payload: []byte(payload), QoS: qos})
}

// Retain publishes a retained message at QoS 1.
func (c *Client) Retain(topic, payload string) {
	c.T.Helper()
	c.Post(&packets.Publish{Topic: topic, Payload: []byte(payload), QoS: 1, Retain: true})
}

// Post is Publish for any message.
func (c *Client) Post(p *packets.Publish) {
	c.T.Helper()
	if code := c.TryPublish(p); code != 0 {
		c.T.Fatalf("publishing to %s gives 0x%02x", p.Topic, code)
	}
}

// Packet puts a fixed header before the parts.
func Packet(header byte, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return append(binary.AppendUvarint([]byte{header}, uint64(len(body))), body...)
}

// Text is a string with its length before it.
func Text(s string) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(s))), s...) //nolint:gosec // tests keep it short
}

// ConnectV3 is a CONNECT with a clean session, for a user of testkit.Passwords.
func ConnectV3(level byte, user, clientID string) []byte {
	name := "MQTT"
	if level&0x7f == 3 {
		name = "MQIsdp"
	}
	return Packet(0x10, Text(name), []byte{level, 0xc2, 0, 0}, Text(clientID), Text(user), Text(testkit.Password(user)))
}

// Exchange sends bytes, and fails the test unless the wanted ones come back.
func (c *Client) Exchange(send, want []byte) {
	c.T.Helper()
	c.Send(bytes.NewReader(send))
	_ = c.SetReadDeadline(time.Now().Add(testkit.Patience))
	got := make([]byte, len(want))
	if n, err := io.ReadFull(c.reader, got); !bytes.Equal(got[:n], want) {
		c.T.Fatalf("got % x (error %v), want % x", got[:n], err, want)
	}
}
