package mqtt

import (
	"bytes"
	"io"
	"math"
)

const (
	// LargestPacket is the most that MQTT's fixed header can announce.
	LargestPacket = 1<<28 + maxVarintLen
	// longestHead holds the longest topic, its length and a packet identifier.
	longestHead = 2 + math.MaxUint16 + 2
)

// Buffered is Next without waiting. The frame's Header is 0 if no whole packet has arrived.
func (r *Reader) Buffered() (Frame, error) {
	data := r.buf[r.start:r.end]
	bodyAt, size, err := r.measure(data)
	if size == 0 || size > len(data) {
		return Frame{}, err
	}
	r.start += size
	return Frame{Header: data[0], Body: data[bodyAt:size:size]}, nil
}

// Skip passes over the packet that Next has just refused as too large. It returns
// as much of it as an acknowledgement takes.
func (r *Reader) Skip() (Frame, error) {
	data := r.buf[r.start:r.end]
	length, n := varint(data[1:])
	buffered := data[1+n : min(len(data), 1+n+length)]
	r.start += 1 + n + len(buffered)

	body := io.MultiReader(bytes.NewReader(buffered), r.source)
	f := Frame{Header: data[0], Body: make([]byte, min(length, longestHead))}
	if _, err := io.ReadFull(body, f.Body); err != nil {
		return Frame{}, err
	}
	_, err := io.CopyN(io.Discard, body, int64(length-len(f.Body)))
	return f, err
}
