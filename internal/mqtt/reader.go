package mqtt

import (
	"encoding/binary"
	"io"
	"sync"

	"github.com/mochi-mqtt/server/v2/packets"
)

// Type is a kind of control packet.
type Type byte

// The packet types.
const (
	TypeConnect Type = iota + 1
	TypeConnack
	TypePublish
	TypePuback
	TypePubrec
	TypePubrel
	TypePubcomp
	TypeSubscribe
	TypeSuback
	TypeUnsubscribe
	TypeUnsuback
	TypePingreq
	TypePingresp
	TypeDisconnect
)

// headerFlags are the bits of a packet's first byte that are not its type.
const headerFlags = 0x0f

// Frame is one packet, not yet decoded.
type Frame struct {
	Header byte
	Body   []byte // valid until the Reader's next call
}

// Type returns the kind of packet.
func (f Frame) Type() Type { return Type(f.Header >> 4) }

const (
	idleBuffer   = 1 << 10
	busyBuffer   = 64 << 10
	quietReads   = 16 // small reads in a row after which a busy buffer is given up
	maxVarintLen = 4
)

// These are lent to readers that have released their own buffer. A client with small
// packets gets a small one, as thousands may each hold one when the broker is held up.
var (
	smallBuffers = sync.Pool{New: func() any { return new([idleBuffer]byte) }}
	largeBuffers = sync.Pool{New: func() any { return new([busyBuffer]byte) }}
)

// Reader cuts a stream into frames. Its buffer follows the traffic: small for an
// idle client, and never much larger than what has really arrived.
type Reader struct {
	// Limit is the size of the largest packet that is accepted.
	Limit int
	// Version is the stream's, once it is known.
	Version Version

	source     io.Reader
	buf        []byte
	start, end int
	quiet      uint8
	released   bool // buf holds only the start of a packet
	borrowed   bool // buf goes back to its pool
}

// NewReader returns a Reader that reads source only when it has no whole frame left.
func NewReader(source io.Reader, limit int) *Reader {
	return &Reader{Limit: limit, source: source, buf: make([]byte, idleBuffer)}
}

// Next returns the next frame.
func (r *Reader) Next() (Frame, error) {
	for {
		data := r.buf[r.start:r.end]
		bodyAt, size, err := r.measure(data)
		if err != nil {
			return Frame{}, err
		}
		if size > 0 && size <= len(data) {
			r.start += size
			return Frame{Header: data[0], Body: data[bodyAt:size:size]}, nil
		}
		if err := r.fill(size); err != nil {
			return Frame{}, err
		}
	}
}

// measure reads a fixed header. The size is 0 while the header is incomplete.
func (r *Reader) measure(data []byte) (bodyAt, size int, err error) {
	if len(data) < 2 {
		return 0, 0, nil
	}
	first := data[0]
	if r.Version == V31 && Type(first>>4) != TypePublish {
		first &^= flagDup // 3.1 sets it on any packet that is sent again
	}
	if Type(first>>4) == TypeConnect {
		first &^= headerFlags // they depend on the version, which only the packet's body tells
	}
	var header packets.FixedHeader
	if header.Decode(first) != nil {
		return 0, 0, malformed("packet flags")
	}
	length, n := varint(data[1:])
	switch {
	case n == 0 && len(data) > maxVarintLen:
		return 0, 0, malformed("packet length")
	case n == 0:
		return 0, 0, nil
	case 1+n+length > r.Limit:
		return 0, 0, Errorf(PacketTooLarge, "a packet of %d bytes is over the limit of %d", 1+n+length, r.Limit)
	}
	return 1 + n, 1 + n + length, nil
}

// varint reads a variable byte integer; n is 0 if data starts with none.
func varint(data []byte) (value, n int) {
	v, n := binary.Uvarint(data[:min(len(data), maxVarintLen)])
	return int(v), n //nolint:gosec // four bytes hold 28 bits
}

// Release gives up the buffer while the source has nothing to read. The next read borrows one.
func (r *Reader) Release() {
	if pending := r.buf[r.start:r.end]; len(pending) < busyBuffer/4 { // else a large packet is under way
		r.moveTo(make([]byte, len(pending)))
		r.released = true
	}
}

// moveTo goes on in another buffer.
func (r *Reader) moveTo(buf []byte) {
	r.start, r.end = 0, copy(buf, r.buf[r.start:r.end])
	if r.borrowed && len(r.buf) == idleBuffer {
		smallBuffers.Put((*[idleBuffer]byte)(r.buf))
	} else if r.borrowed {
		largeBuffers.Put((*[busyBuffer]byte)(r.buf))
	}
	r.buf, r.released, r.borrowed = buf, false, false
}

func (r *Reader) borrow(small bool) {
	if small {
		buf, _ := smallBuffers.Get().(*[idleBuffer]byte)
		r.moveTo(buf[:])
	} else {
		buf, _ := largeBuffers.Get().(*[busyBuffer]byte)
		r.moveTo(buf[:])
	}
	r.borrowed = true
}

func (r *Reader) fill(need int) error {
	pending := r.buf[r.start:r.end]
	size := len(r.buf)
	switch {
	case r.released, r.borrowed && r.end == idleBuffer && size == idleBuffer:
		r.borrow(r.quiet > 0 && len(pending) <= idleBuffer/2)
		size = len(r.buf)
	case len(pending) == size:
		size = min(4*size, max(need, busyBuffer))
	case r.end == size && size < busyBuffer:
		size *= 4
	case len(pending) == 0 && !r.borrowed && (size > busyBuffer || r.quiet >= quietReads):
		size = idleBuffer
	}
	if size != len(r.buf) {
		r.moveTo(make([]byte, size))
	}
	r.start, r.end = 0, copy(r.buf, r.buf[r.start:r.end])

	n, err := io.ReadAtLeast(r.source, r.buf[r.end:], 1)
	r.end += n
	if r.end > idleBuffer/2 {
		r.quiet = 0
	} else if n > 0 {
		r.quiet = min(r.quiet+1, quietReads)
	}
	return err
}
