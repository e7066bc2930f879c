package wire

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// maxWaiting is how many unsent bytes make Send wait.
const maxWaiting = 256 << 10

// ErrUnsendable is wrapped by the error for a packet that the broker's terms or
// the protocol rule out. The connection is still good.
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
	before := w.waiting.Len()
	err := c.encode(w.waiting, p)
	if err == nil && w.waiting.Len()-before > c.maxPacketSize {
		err = TooLarge
	}
	if err != nil {
		w.waiting.Truncate(before)
		return fmt.Errorf("%w: %w", ErrUnsendable, err)
	}
	w.work.Signal()
	return nil
}

func (c *Conn) encode(b *bytes.Buffer, p Packet) error {
	first := byte(p.Type) << 4
	switch p.Type {
	case Publish:
		version := mqtt.V311
		if c.Level == MQTT5 {
			version = mqtt.V5
		}
		envelope := mqtt.Envelope{QoS: p.Message.QoS, Retain: p.Message.Retain, Dup: p.Duplicate, ID: p.ID}
		b.Write(mqtt.AppendPublish(b.AvailableBuffer(), version, p.Message, &envelope, time.Now()))
	case Pubrel:
		b.Write([]byte{first | 2, 2, byte(p.ID >> 8), byte(p.ID)})
	case Puback, Pubrec, Pubcomp:
		b.Write([]byte{first, 2, byte(p.ID >> 8), byte(p.ID)})
	case Pingreq:
		b.Write([]byte{first, 0})
	default:
		return c.codec.write(b, p)
	}
	return nil
}

// writer sends, with one system call, whatever was queued during the last one.
type writer struct {
	stream io.Writer
	socket net.Conn
	done   chan struct{}

	mu         sync.Mutex
	work, room sync.Cond
	waiting    *bytes.Buffer
	closed     bool
}

func startWriter(stream io.Writer, socket net.Conn) *writer {
	w := &writer{stream: stream, socket: socket, done: make(chan struct{}), waiting: new(bytes.Buffer)}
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
			time.AfterFunc(farewell, func() { _ = w.socket.Close() })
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
	for chunk := range slices.Chunk(data, chunkSize) {
		_ = w.socket.SetWriteDeadline(time.Now().Add(keepAlive))
		if _, err := w.stream.Write(chunk); err != nil {
			return err
		}
		if len(chunk) == chunkSize { // the broker cannot answer a ping that waits behind a long upload
			extendReadDeadline(w.socket)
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
