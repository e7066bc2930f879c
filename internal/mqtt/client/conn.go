package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// KeepAlive is what Dial asks for.
const KeepAlive = 30 * time.Second

// ErrOversized is the Unusable of a message that is larger than Dial's maxRead.
var ErrOversized = errors.New("the message is too large")

// Packet is any packet after the login.
type Packet struct {
	Type mqtt.Type
	ID   uint16
	Code mqtt.Code // of an acknowledgement or a DISCONNECT

	Message   *mqtt.Message // of a PUBLISH; the receiver owns it. Its topic is not checked
	Duplicate bool
	// Unusable says why the message has only its topic and flags. It can still be
	// acknowledged, so that the broker does not send it again for ever.
	Unusable error

	Filters []mqtt.Subscription // of a SUBSCRIBE or an UNSUBSCRIBE
	Granted []mqtt.Code         // of a SUBACK
}

// Conn is an accepted connection. One goroutine reads; any may send. The caller
// sends something that makes the broker answer within each Terms.KeepAlive.
type Conn struct {
	mqtt.Terms
	Version mqtt.Version

	stream *Stream
	in     *mqtt.Reader
	out    *writer
}

// Dial is Open for callers that deal in packets. It sets the login's keep-alive
// itself. Read passes over the content of a packet above maxRead bytes.
func Dial(ctx context.Context, a Address, config *tls.Config, login mqtt.Connect, maxRead int) (*Conn, error) {
	login.KeepAlive = uint16(KeepAlive / time.Second)
	s, err := Open(ctx, a, config, &login)
	if err != nil {
		return nil, err
	}
	c := &Conn{Terms: s.Terms, Version: login.Version, stream: s, in: mqtt.NewReader(patientReader{s}, maxRead), out: startWriter(s)}
	if c.KeepAlive == 0 || c.KeepAlive > KeepAlive {
		c.KeepAlive = KeepAlive
	}
	return c, nil
}

// Close sends what is waiting and a DISCONNECT, if the broker still takes them.
// It ends a Read or Send that is under way.
func (c *Conn) Close() {
	defer c.stream.closeIn(closeTime).Stop()
	c.out.close(mqtt.NormalDisconnect)
	_ = c.stream.Conn.Close()
}

// Read returns the next packet.
func (c *Conn) Read() (Packet, error) {
	p, err := c.read()
	if _, malformed := errors.AsType[*mqtt.Error](err); malformed {
		err = fmt.Errorf("the broker broke the protocol: %w", err)
	}
	return p, err
}

func (c *Conn) read() (p Packet, err error) {
	f, err := c.in.Next()
	if refusal, ok := errors.AsType[*mqtt.Error](err); ok && refusal.Code == mqtt.PacketTooLarge {
		p.Unusable = ErrOversized
		f, err = c.in.Skip()
	}
	if err != nil {
		return Packet{}, err
	}
	switch p.Type = f.Type(); p.Type {
	case mqtt.TypePublish:
		err = c.readMessage(&p, f)
	case mqtt.TypePuback, mqtt.TypePubrec, mqtt.TypePubrel, mqtt.TypePubcomp, mqtt.TypeSuback, mqtt.TypeUnsuback:
		p.ID, p.Code, p.Granted, err = mqtt.DecodeAnswer(f, c.Version)
	case mqtt.TypeDisconnect:
		if len(f.Body) > 0 {
			p.Code = mqtt.Code(f.Body[0])
		}
	case mqtt.TypePingresp:
	default:
		err = mqtt.Errorf(mqtt.ProtocolError, "unexpected packet of type %d", p.Type)
	}
	return p, err
}

func (c *Conn) readMessage(p *Packet, f mqtt.Frame) error {
	var d mqtt.Delivery
	if err := d.Decode(f); err != nil {
		return err
	}
	p.ID, p.Duplicate = d.ID, d.Dup
	p.Message = &mqtt.Message{Topic: string(d.Topic), QoS: d.QoS, Retain: d.Retain, Time: time.Now()}
	if p.Unusable == nil {
		p.Unusable = d.ReadContent(p.Message, c.Version)
	}
	return nil
}

// patientReader gives up only when no byte at all arrives, so that a large
// message can take its time on a slow line.
type patientReader struct{ stream *Stream }

func (r patientReader) Read(p []byte) (int, error) {
	r.stream.extendReadDeadline()
	n, err := r.stream.Read(p)
	if err != nil {
		err = readError(err)
	}
	return n, err
}

func (s *Stream) extendReadDeadline() {
	_ = s.socket.SetReadDeadline(time.Now().Add(KeepAlive * 3 / 2))
}
