package influx

import (
	"bytes"
	"sync"

	"github.com/mqttguard/mqttguard/internal/storage/history"
)

const (
	maxQueuedPoints = 250_000
	maxQueuedBytes  = 64 << 20
	// Of a larger payload only the arrival is recorded.
	maxPayloadBytes = 256 << 10

	maxBatchPoints = 5000
	maxBatchBytes  = 1 << 20
)

// Record queues a point. When the queue is full, the oldest points go.
func (c *Client) Record(p history.Point) {
	if len(p.Payload) > maxPayloadBytes {
		p.Payload = nil
	}
	p.Payload = bytes.Clone(p.Payload)
	if firstDrop := c.queue.push(p); firstDrop {
		c.log.Warn("the queue for InfluxDB is full; the oldest points are dropped", "max_points", maxQueuedPoints, "max_bytes", maxQueuedBytes)
	}
}

type queue struct {
	filled chan struct{} // it is no longer empty

	mu               sync.Mutex
	points           []history.Point
	bytes            int
	sending          int // points taken and not yet finished
	written, dropped uint64
	overflowing      bool // since it was last empty
}

func sizeOf(p *history.Point) int { return len(p.Topic) + len(p.Payload) }

func (q *queue) push(p history.Point) (firstDrop bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.points) == 0 {
		select {
		case q.filled <- struct{}{}:
		default:
		}
	}
	q.points = append(q.points, p)
	q.bytes += sizeOf(&p)
	for len(q.points) > maxQueuedPoints || q.bytes > maxQueuedBytes {
		q.pop()
		q.dropped++
		firstDrop = firstDrop || !q.overflowing
		q.overflowing = true
	}
	return firstDrop
}

func (q *queue) pop() history.Point {
	p := q.points[0]
	q.points[0] = history.Point{}
	q.points = q.points[1:]
	q.bytes -= sizeOf(&p)
	return p
}

// take returns the next batch. Its points count as queued until they are finished.
func (q *queue) take() (batch []history.Point, more bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for full := q.bytes - maxBatchBytes; len(q.points) > 0 && len(batch) < maxBatchPoints && q.bytes > full; {
		batch = append(batch, q.pop())
	}
	if len(q.points) == 0 {
		q.points, q.overflowing = nil, false
	}
	q.sending += len(batch)
	return batch, len(q.points) > 0
}

func (q *queue) finish(written, dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.sending -= written + dropped
	q.written += uint64(written)
	q.dropped += uint64(dropped)
}

// withdraw takes back points that were erased while they waited.
func (q *queue) withdraw(points int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.sending -= points
}

func (q *queue) counts() (queued int, written, dropped uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.points) + q.sending, q.written, q.dropped
}
