package client

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const (
	// maxWaiting is how many unsent bytes make Send wait.
	maxWaiting = 256 << 10
	chunkSize  = 32 << 10
)

// ErrUnsendable is wrapped by the error for a packet that the broker's terms rule
// out. The connection is still good.
var ErrUnsendable = errors.New("cannot be sent")

// Send queues a packet, and waits while too much is queued. It returns
// net.ErrClosed once the connection is broken; Read tells why.
func (c *Conn) Send(p Packet) error {
	w := c.out
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.waiting.Len() >= maxWaiting && !w.closed {
		w.room.Wait()
	}
	if w.closed {
		return net.ErrClosed
	}
	packet := c.encode(w.waiting.AvailableBuffer(), p)
	if len(packet) > c.MaxPacketSize {
		return fmt.Errorf("%w: %w", ErrUnsendable, CodeError(mqtt.PacketTooLarge))
	}
	w.waiting.Write(packet)
	w.work.Signal()
	return nil
}

func (c *Conn) encode(buf []byte, p Packet) []byte {
	switch p.Type {
	case mqtt.TypePublish:
		envelope := mqtt.Envelope{QoS: p.Message.QoS, Retain: p.Message.Retain, Dup: p.Duplicate, ID: p.ID}
		return mqtt.AppendPublish(buf, c.Version, p.Message, &envelope, time.Now())
	case mqtt.TypeSubscribe, mqtt.TypeUnsubscribe:
		return mqtt.AppendSubscriptions(buf, c.Version, p.Type, p.ID, p.Filters)
	case mqtt.TypePingreq:
		return append(buf, mqtt.Pingreq...)
	default:
		return mqtt.AppendAck(buf, c.Version, p.Type, p.ID, p.Code)
	}
}

// writer sends, with one system call, whatever was queued during the last one.
type writer struct {
	stream *Stream
	done   chan struct{}

	mu         sync.Mutex
	work, room sync.Cond
	waiting    *bytes.Buffer
	closed     bool
}

func startWriter(stream *Stream) *writer {
	w := &writer{stream: stream, done: make(chan struct{}), waiting: new(bytes.Buffer)}
	w.work.L, w.room.L = &w.mu, &w.mu
	go w.run()
	return w
}

func (w *writer) run() {
	defer close(w.done)
	batch := new(bytes.Buffer)
	for {
		if batch = w.exchange(batch); batch.Len() == 0 {
			return
		}
		if w.write(batch.Bytes()) != nil {
			w.stop(nil)
			// Acknowledgements that arrived before the break can still be read.
			w.stream.closeIn(closeTime)
			return
		}
		if batch.Reset(); batch.Cap() > 4*maxWaiting {
			batch = new(bytes.Buffer)
		}
	}
}

// exchange waits for bytes to send, and leaves the empty buffer in their place.
func (w *writer) exchange(empty *bytes.Buffer) *bytes.Buffer {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.waiting.Len() == 0 && !w.closed {
		w.work.Wait()
	}
	full := w.waiting
	w.waiting = empty
	w.room.Broadcast()
	return full
}

func (w *writer) write(data []byte) error {
	defer func() { _ = w.stream.SetWriteDeadline(time.Time{}) }()
	for chunk := range slices.Chunk(data, chunkSize) {
		_ = w.stream.SetWriteDeadline(time.Now().Add(KeepAlive))
		if _, err := w.stream.Write(chunk); err != nil {
			return err
		}
		if len(chunk) == chunkSize { // the broker cannot answer a ping that waits behind a long upload
			w.stream.extendReadDeadline()
		}
	}
	return nil
}

func (w *writer) stop(last []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting.Write(last)
	w.closed = true
	w.work.Signal()
	w.room.Broadcast()
}

func (w *writer) close(last []byte) {
	w.stop(last)
	<-w.done
}
