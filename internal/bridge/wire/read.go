package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

var errMalformed = errors.New("the broker sent a malformed packet")

// header is a packet's fixed header.
type header struct {
	first      byte
	size, body int
}

func (h header) kind() Type { return Type(h.first >> 4) }
func (h header) qos() byte  { return h.first >> 1 & 3 }

func (c *Conn) peekHeader() (header, error) {
	for size := 2; size <= 5; size++ {
		raw, err := c.in.Peek(size)
		if err != nil {
			return header{}, err
		}
		if body, n := binary.Uvarint(raw[1:]); n > 0 {
			return header{first: raw[0], size: size, body: int(body)}, nil
		}
	}
	return header{}, errMalformed
}

// Read returns the next packet.
func (c *Conn) Read() (Packet, error) {
	h, err := c.peekHeader()
	switch {
	case err != nil:
		return Packet{}, err
	case h.kind() == Publish && h.qos() > 2:
		return Packet{}, errMalformed
	case h.kind() == Publish && h.size+h.body > c.maxRead:
		return c.skipPublish(h)
	case h.kind() != Publish && h.body > 32*chunkSize:
		return Packet{}, errMalformed
	case h.kind() != Publish && h.kind() != Disconnect && h.body == 2, h.body == 0:
		return c.readShort(h)
	}
	p, err := c.codec.read(c.in)
	if err != nil && !errors.Is(err, ErrClosed) && !errors.Is(err, ErrSilent) {
		err = fmt.Errorf("%w: %w", errMalformed, err)
	}
	return p, err
}

// readShort reads a packet that is no more than a type and an identifier. These
// are the same in both versions, and half of all traffic.
func (c *Conn) readShort(h header) (Packet, error) {
	if h.kind() == Publish {
		return Packet{}, errMalformed
	}
	raw, err := c.in.Peek(h.size + h.body)
	if err != nil {
		return Packet{}, err
	}
	p := Packet{Type: h.kind()}
	if h.body > 0 {
		p.ID = binary.BigEndian.Uint16(raw[h.size:])
	}
	_, err = c.in.Discard(len(raw))
	return p, err
}

// skipPublish reads only what it takes to acknowledge a message, so that the
// broker does not send it again for ever.
func (c *Conn) skipPublish(h header) (Packet, error) {
	start := make([]byte, h.size+2)
	if _, err := io.ReadFull(c.in, start); err != nil {
		return Packet{}, err
	}
	topicSize := int(binary.BigEndian.Uint16(start[h.size:]))
	idSize := 2 * int(min(h.qos(), 1))
	rest := h.body - 2 - topicSize - idSize
	if rest < 0 {
		return Packet{}, errMalformed
	}
	raw := make([]byte, topicSize+idSize)
	if _, err := io.ReadFull(c.in, raw); err != nil {
		return Packet{}, err
	}
	m := &mqtt.Message{Topic: string(raw[:topicSize]), QoS: h.qos(), Retain: h.first&1 != 0}
	p := Packet{Type: Publish, Oversized: true, Message: m}
	if idSize > 0 {
		p.ID = binary.BigEndian.Uint16(raw[topicSize:])
	}
	_, err := c.in.Discard(rest)
	return p, err
}
