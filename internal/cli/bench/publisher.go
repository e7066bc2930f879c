package bench

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// A publisher sends numbered messages on topics of its own.
type publisher struct {
	run    *run
	conn   *conn
	number int
	topic  string // its first
	limit  *sendLimit

	template mqtt.Template
	out      []byte
	seq      uint64         // of the next message
	sentAt   []atomic.Int64 // at a fixed rate: the times of the messages in the window
}

func (r *run) newPublisher(n int) (*publisher, error) {
	c, err := r.target.dial(r.ctx, r.target.Publisher.numbered(n), manyAcknowledgements)
	if err != nil {
		return nil, err
	}
	p := &publisher{run: r, conn: c, number: n, topic: r.firstTopic(n), limit: newSendLimit(r.Load)}
	p.template = mqtt.NewTemplate(p.topic, byte(r.QoS), payloadSize)
	if r.Rate > 0 {
		p.sentAt = make([]atomic.Int64, r.Window)
	}
	return p, nil
}

// send writes the next messages in one go.
func (p *publisher) send(count uint64) error {
	out, readings := p.out[:0], sentTails()
	for range count {
		out = p.template.Append(out, uint16(p.seq%maxWindow+1))
		if p.run.Topics > 0 {
			p.run.numberTopic(out[len(out)-2*p.run.QoS-len(p.topic):], p.seq)
		}
		out = appendPayload(out, p.seq, readings[variant(p.number, p.seq)])
		p.seq++
	}
	p.out = out
	_, err := p.conn.stream.Write(out)
	return err
}

// flood sends as fast as the window lets it, and at least one batch.
func (p *publisher) flood(end time.Duration) error {
	for p.limit.take(p.run.ctx) {
		if err := p.send(p.limit.batch); err != nil || p.run.now() >= end {
			return err
		}
	}
	return nil
}

// pace sends single messages at even intervals, from each publisher in turn.
//
// A message's clock starts just before it is written, so that this program's
// own lateness is not put down to the broker. But once the broker has held the
// publisher up, and until the schedule is met again, the clock starts when the
// message was due: otherwise a stall would hide the messages that it delayed.
func (r *run) pace(end time.Duration) error {
	interval := time.Second / time.Duration(r.Rate)
	heldUp := false
	for i, due := 0, r.now(); i == 0 || r.now() < end; i, due = i+1, due+interval {
		for wait := due - r.now(); wait > 0; wait = due - r.now() {
			heldUp = false
			sleep(wait)
		}
		p := r.publishers[r.turn]
		r.turn = (r.turn + 1) % len(r.publishers)
		heldUp = heldUp || len(p.limit.free) == 0
		if !p.limit.take(r.ctx) {
			return nil
		}
		start := due
		if !heldUp {
			start = r.now()
		}
		p.timeOf(p.seq).Store(int64(start))
		if err := p.send(1); err != nil {
			return err
		}
	}
	return nil
}

func (p *publisher) timeOf(seq uint64) *atomic.Int64 { return &p.sentAt[seq%uint64(len(p.sentAt))] }

// readAcknowledgements runs until the connection ends. At QoS 0 that is all it notices.
func (p *publisher) readAcknowledgements() error {
	for acknowledged := uint64(0); ; {
		f, err := p.conn.frames.Next()
		for ; f.Header != 0; f, err = p.conn.frames.Buffered() {
			if f.Type() != mqtt.TypePuback || p.run.QoS == 0 {
				return fmt.Errorf("unexpected packet 0x%02X", f.Header)
			}
			p.limit.seen(acknowledged)
			acknowledged++
		}
		if err != nil {
			return err
		}
		if p.run.Window > 1 {
			p.run.rest(p.conn)
		}
	}
}
