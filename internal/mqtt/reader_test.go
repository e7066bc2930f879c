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

// trickle has nothing to read after each piece.
type trickle struct {
	data  []byte
	piece int
	dry   bool
}

func (s *trickle) Read(p []byte) (int, error) {
	if s.dry = !s.dry; !s.dry {
		return 0, io.ErrNoProgress
	}
	n := copy(p, s.data[:min(s.piece, len(s.data))])
	s.data = s.data[n:]
	return n, nil
}

func TestReadersThatShareBuffersKeepTheirOwnBytes(t *testing.T) {
	sizes := []int{0, 5, 300, busyBuffer / 4, 7, busyBuffer, 3 * busyBuffer, 1}
	var readers []*Reader
	for n, piece := range []int{7, 1000, busyBuffer, 2 * busyBuffer} {
		source := &trickle{piece: piece}
		for _, size := range sizes {
			source.data = append(append(source.data, 0x30), withLength(string(bytes.Repeat([]byte{byte(n)}, size)))...)
		}
		readers = append(readers, NewReader(source, 1<<20))
	}
	next := make([]int, len(readers))
	for slices.Min(next) < len(sizes) {
		for n, r := range readers {
			if next[n] == len(sizes) {
				continue
			}
			if f, err := r.Next(); err == nil {
				if !bytes.Equal(f.Body, bytes.Repeat([]byte{byte(n)}, sizes[next[n]])) {
					t.Fatalf("reader %d: frame %d is wrong", n, next[n])
				}
				next[n]++
			} else if r.Release(); len(r.buf) > 4*(r.end-r.start) {
				t.Fatalf("reader %d keeps %d bytes for %d", n, len(r.buf), r.end-r.start)
			}
		}
	}
}

func TestAReaderBorrowsALargeBufferOnlyForMuchInput(t *testing.T) {
	ping := []byte{0xc0, 0}
	var source bytes.Buffer
	r := NewReader(&source, 1<<20)
	for _, step := range []struct{ pings, buffer int }{
		{1, idleBuffer}, {1, idleBuffer}, {idleBuffer, busyBuffer}, {1, busyBuffer}, {1, idleBuffer},
	} {
		source.Write(bytes.Repeat(ping, step.pings))
		for range step.pings {
			if _, err := r.Next(); err != nil {
				t.Fatal(err)
			}
		}
		if len(r.buf) != step.buffer {
			t.Fatalf("%d pings were read into %d bytes, want %d", step.pings, len(r.buf), step.buffer)
		}
		if _, err := r.Next(); err == nil {
			t.Fatal("there is a frame too many")
		}
		r.Release()
	}
}
