package delivery

import (
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const (
	// directWrites is how many sockets a publisher writes itself. The others' writers run in parallel.
	directWrites = 4
	// crowd is how often in a millisecond publishers may take turns at writing to one
	// client. Beyond it they leave that to its writer, which merges what they send.
	crowd = 16
)

// batch is the working memory for the packets that a connection has read in one go.
// It is borrowed, so that an idle connection holds none.
type batch struct {
	publisher
	incoming mqtt.Message
	began    time.Time // zero before its first message
}

var batches = sync.Pool{New: func() any {
	b := new(batch)
	b.decider.Reuse()
	return b
}}

func (c *Conn) openBatch() *batch {
	if c.batch == nil {
		b, _ := batches.Get().(*batch)
		b.hub, b.session, b.client, b.lastTopicEntry = c.hub, c.session, c.client, c.lastTopicEntry
		c.batch = b
	}
	return c.batch
}

func (c *Conn) closeBatch() {
	b := c.batch
	if b == nil {
		return
	}
	b.flush()
	c.batch, c.lastTopicEntry = nil, b.lastTopicEntry
	b.hub, b.session, b.client, b.lastTopicEntry, b.replaying, b.incoming = nil, nil, nil, nil, nil, mqtt.Message{}
	b.began = time.Time{}
	batches.Put(b)
}

// clock is time.Now at half the cost: after the first message it reads only the monotonic clock.
func (b *batch) clock() time.Time {
	if b.began.IsZero() {
		b.began = time.Now()
		return b.began
	}
	return b.began.Add(time.Since(b.began))
}

// feeders counts how often the publisher that sends to a connection changes.
type feeders struct {
	last        *session
	millisecond uint32
	changes     uint32 // in that millisecond
}

// crowded notes that it is p's turn.
func (f *feeders) crowded(p *publisher) bool {
	if f.last == p.session {
		return false
	}
	if now := uint32(p.now.Sub(start) / time.Millisecond); now != f.millisecond { //nolint:gosec // it may wrap
		f.millisecond, f.changes = now, 0
	}
	f.last = p.session
	f.changes++
	return f.changes > crowd
}

// flush sends to the connections that were given messages. Leaving
// that until the publisher pauses turns many messages into one write.
func (p *publisher) flush() {
	for i, c := range p.toFlush {
		c.session.mu.Lock()
		if c.feeders.crowded(p) || i < len(p.toFlush)-directWrites {
			c.startWriter()
		} else {
			c.writeNow()
		}
		c.flusher = nil
		c.session.mu.Unlock()
	}
	clear(p.toFlush)
	p.toFlush = p.toFlush[:0]
	clear(p.candidates[:cap(p.candidates)])
	clear(p.members[:cap(p.members)])
	p.decider.Close()
	if p.received > 0 {
		p.hub.counters.received.Add(p.received)
		p.received = 0
	}
}
