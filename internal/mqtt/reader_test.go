package mqtt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/iotest"
)

// The tests write packets byte by byte, so that no encoder vouches for itself.

func text(s string) string { return string(binary.BigEndian.AppendUint16(nil, uint16(len(s)))) + s } //nolint:gosec // tests keep it short

func withLength(s string) string { return string(binary.AppendUvarint(nil, uint64(len(s)))) + s }

func frame(header byte, body string) Frame { return Frame{Header: header, Body: []byte(body)} }

func codeOf(err error) Code {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Code
	} else if err != nil {
		return UnspecifiedError
	}
	return Success
}

func TestFramesDoNotDependOnHowBytesArrive(t *testing.T) {
	var bodies [][]byte
	var stream []byte
	for i, size := range []int{0, 1, 127, 128, idleBuffer - 3, 16383, 16384, 3 * busyBuffer, 5} {
		bodies = append(bodies, bytes.Repeat([]byte{byte(i)}, size))
		stream = append(append(stream, 0x30), withLength(string(bodies[i]))...)
	}
	for _, split := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader} {
		r := NewReader(split(bytes.NewReader(stream)), 1<<20)
		for _, want := range bodies {
			if f, err := r.Next(); err != nil || f.Type() != TypePublish || !bytes.Equal(f.Body, want) {
				t.Fatalf("got %d bytes (error %v), want %d", len(f.Body), err, len(want))
			}
		}
		if _, err := r.Next(); !errors.Is(err, io.EOF) {
			t.Errorf("at the end: %v", err)
		}
	}
}

func TestFixedHeaders(t *testing.T) {
	for _, c := range []struct {
		name, bytes string
		version     Version
		want        Code
	}{
		{"at the limit", "\x30\x08--------", V5, Success},
		{"over the limit, before its body arrives", "\x30\x09", V5, PacketTooLarge},
		{"a length of five bytes", "\x30\x80\x80\x80\x80\x00", V5, MalformedPacket},
		{"QoS 3", "\x36\x00", V5, MalformedPacket},
		{"SUBSCRIBE without its flag", "\x80\x00", V5, MalformedPacket},
		{"a repeated PUBREL", "\x6a\x00", V311, MalformedPacket},
		{"a repeated PUBREL of 3.1", "\x6a\x00", V31, Success},
	} {
		r := NewReader(bytes.NewReader([]byte(c.bytes)), 10)
		r.Version = c.version
		if _, err := r.Next(); codeOf(err) != c.want {
			t.Errorf("%s: got %v, want 0x%02x", c.name, err, c.want)
		}
	}
}

func TestTheBufferFollowsWhatArrives(t *testing.T) {
	promised := NewReader(bytes.NewReader([]byte("\x30\xff\xff\xff\x7fa few bytes")), 1<<30)
	if _, err := promised.Next(); err == nil || len(promised.buf) != idleBuffer {
		t.Errorf("a stated length takes %d bytes (error %v)", len(promised.buf), err)
	}
	large := slices.Concat([]byte{0x30}, []byte(withLength(string(make([]byte, 1<<20)))))
	r := NewReader(io.MultiReader(bytes.NewReader(large), bytes.NewReader([]byte{0xc0, 0})), 1<<30)
	for range 2 {
		if _, err := r.Next(); err != nil {
			t.Fatal(err)
		}
	}
	if len(r.buf) != idleBuffer {
		t.Errorf("after a large packet, a ping keeps %d bytes", len(r.buf))
	}
}
