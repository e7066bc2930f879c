package delivery

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const (
	// highWater is how much may wait for the socket. A message beyond it stays in
	// the outbox, where a change of policy still reaches it.
	highWater = 256 << 10
	// writeAt is the batch that is worth a write before the publisher pauses.
	writeAt = 32 << 10
	// stallTime is how long a client that keeps sending may leave highWater of replies unread.
	stallTime = 30 * time.Second
)

// buffers are shared, so that an idle connection holds none.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Socket is a client's stream of packets.
type Socket interface {
	Write(p []byte) (int, error)
	SetReadDeadline(t time.Time) error
	SetWriteDeadline(t time.Time) error
	// TryWrite writes what it can without waiting, which may be nothing.
	TryWrite(p []byte) (written int)
	// StepAside says that the reading goroutine is about to wait, so that it holds up no other client.
	StepAside()
	// ReadAhead takes what the client has sent into memory, up to a limit, and reports whether
	// the client has left. It is for the reading goroutine.
	ReadAhead() (left bool)
}

// wire batches a connection's packets into few writes. Its writer goroutine runs
// only while there is something to write. The session's lock guards it.
type wire struct {
	socket  Socket
	pending *[]byte
	hold    store.Ticket // pending leaves only after this is on disk
	replies int          // bytes of pending that are not messages
	sent    uint64       // messages in pending
	open    bool         // messages may be added
	broken  bool         // nothing more can be written
	writing bool
	flusher *publisher // the last one that added a message, and has yet to start the writer
	feeders feeders

	unflushed atomic.Bool // the client's own packets have left something to write; it needs no lock

	// These are made when someone waits, so that an idle connection has none.
	changed  chan struct{}
	lifetime context.Context
	abandon  context.CancelFunc
}

func (w *wire) backlog() int {
	if w.pending == nil {
		return 0
	}
	return len(*w.pending)
}

func (w *wire) buffer() *[]byte {
	if w.pending == nil {
		w.pending, _ = buffers.Get().(*[]byte)
	}
	return w.pending
}

func (w *wire) needsFlush() {
	if !w.unflushed.Load() {
		w.unflushed.Store(true)
	}
}

// reply adds a control packet. With onceSaved it waits for every change so far.
func (c *Conn) reply(packet []byte, onceSaved bool) {
	if c.broken {
		return
	}
	buf := c.buffer()
	*buf = append(*buf, packet...)
	c.replies += len(packet)
	c.needsFlush()
	if onceSaved {
		c.hold = c.hub.journal.Tail()
	}
}

// Flush sends what handling packets has produced, for this client and for all
// others. It is called before each read that may block.
func (c *Conn) Flush() error {
	c.closeBatch()
	if !c.unflushed.Load() {
		return nil
	}
	if piledUp := c.writeReplies(); !piledUp {
		return nil
	}
	c.socket.StepAside()
	if !c.await(time.After(stallTime), func() bool { return c.replies <= highWater || c.isInterrupted() }) {
		return mqtt.Errorf(mqtt.QuotaExceeded, "the client does not read its acknowledgements")
	}
	return nil
}

// writeReplies sends what the client's own packets have caused, and reports whether too many replies are left.
func (c *Conn) writeReplies() (piledUp bool) {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	c.unflushed.Store(false)
	c.writeNow()
	return c.replies > highWater
}

// writeNow writes what the socket takes without waiting, and leaves the rest to
// the writer. Not waking another goroutine halves the latency of a lone message.
func (c *Conn) writeNow() {
	if !c.writing && c.backlog() > 0 && c.hold.Saved() {
		if n := c.socket.TryWrite(*c.pending); n == c.backlog() {
			batch, _ := c.take()
			recycle(batch)
		} else {
			*c.pending = slices.Delete(*c.pending, 0, n)
		}
	}
	c.startWriter()
}

func (c *Conn) startWriter() {
	if !c.writing && (c.backlog() > 0 || c.canSendWaiting()) {
		c.writing = true
		go c.write()
	}
}

func (c *Conn) write() {
	defer func() {
		if c.hub.log.Panic(recover()) {
			c.Interrupt(mqtt.Errorf(mqtt.UnspecifiedError, "internal error"))
			c.breakOff()
		}
	}()
	for {
		runtime.Gosched() // publishers that are ready to run add to the batch first
		batch, hold, more := c.nextBatch()
		if !more {
			return
		}
		if batch == nil {
			continue
		}
		if err := c.awaitSaved(hold); err != nil {
			c.Interrupt(err)
			c.breakOff()
			return
		}
		// After a failed write the reader goes on: packets that have arrived still count.
		if _, err := c.socket.Write(*batch); err != nil {
			c.breakOff()
			return
		}
		recycle(batch)
	}
}

func recycle(batch *[]byte) {
	if *batch = (*batch)[:0]; cap(*batch) <= 2*highWater {
		buffers.Put(batch)
	}
}

func (c *Conn) nextBatch() (batch *[]byte, hold store.Ticket, more bool) {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	c.sendWaiting()
	c.writing = c.backlog() > 0 || c.canSendWaiting()
	if c.backlog() > 0 {
		batch, hold = c.take()
	}
	c.wakeWaiters()
	return batch, hold, c.writing
}

func (c *Conn) take() (*[]byte, store.Ticket) {
	batch, hold := c.pending, c.hold
	c.hub.counters.sent.Add(c.sent)
	c.pending, c.hold, c.replies, c.sent = nil, store.Ticket{}, 0, 0
	return batch, hold
}

func (c *Conn) breakOff() {
	c.announce(func() { c.open, c.broken, c.writing, c.pending, c.replies = false, true, false, nil, 0 })
}
