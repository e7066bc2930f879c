package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// A subscriber receives and verifies the messages of its publishers.
type subscriber struct {
	run      *run
	conn     *conn
	prefix   []byte       // of each topic, before the publisher's number
	first    int          // of its publishers
	expected []uint64     // the next sequence number from each publisher
	acks     []byte       // not yet written
	received atomic.Int64 // lags by up to one read
}

func (r *run) newSubscriber(n int) (*subscriber, error) {
	target := r.target
	target.Address = cmp.Or(target.SubscriberAddress, target.Address)
	c, err := target.dial(r.ctx, target.Subscriber.numbered(n), manyMessages)
	if err != nil {
		return nil, err
	}
	for _, filter := range r.filtersOf(n) {
		if err := c.subscribe(r.ctx, filter, byte(r.QoS)); err != nil {
			c.hangUp()
			return nil, err
		}
	}
	return &subscriber{
		run: r, conn: c, prefix: []byte(r.topicPrefix()),
		first: n * r.Filters, expected: make([]uint64, cmp.Or(r.Filters, r.Publishers)),
	}, nil
}

// read runs until the connection ends or a message is wrong.
func (s *subscriber) read() error {
	for {
		if err := s.verifyBatch(); err != nil {
			return err
		}
		if err := s.acknowledge(); err != nil {
			return err
		}
		s.run.rest(s.conn)
	}
}

// verifyBatch waits for a message, and checks it and all that came with it.
func (s *subscriber) verifyBatch() error {
	f, err := s.conn.frames.Next()
	arrived, count := s.run.now(), int64(0)
	for ; f.Header != 0; f, err = s.conn.frames.Buffered() {
		from, payload, err := s.accept(f)
		if err != nil {
			return err
		}
		want := s.expected[from-s.first]
		wantTail := s.run.delivered[variant(from, want)]
		seq, tail, ok := splitPayload(payload)
		if ok && seq != want {
			return fmt.Errorf("message %d of publisher %d was next, but %d came: the broker lost, repeated or reordered messages", want, from, seq)
		}
		if !ok || !bytes.Equal(tail, wantTail) {
			return changedPayload(appendPayload(nil, want, wantTail), payload)
		}
		p := s.run.publishers[from]
		if p.sentAt != nil {
			s.run.latencies.add(arrived - time.Duration(p.timeOf(seq).Load()))
		}
		s.expected[from-s.first]++
		count++
		p.limit.seen(seq)
	}
	s.received.Add(count)
	return err
}

// accept returns a delivery's publisher and payload, and queues its acknowledgement.
func (s *subscriber) accept(f mqtt.Frame) (from int, payload []byte, err error) {
	var d mqtt.Delivery
	if f.Type() != mqtt.TypePublish || d.Decode(f) != nil || int(d.QoS) != s.run.QoS || d.Dup || d.Retain {
		return 0, nil, fmt.Errorf("expected a first delivery at QoS %d, but got packet 0x%02X", s.run.QoS, f.Header)
	}
	if seq, _, ok := splitPayload(d.Rest); ok && s.run.Topics > 0 {
		s.run.numberTopic(s.prefix, seq)
	}
	digits, ours := bytes.CutPrefix(d.Topic, s.prefix)
	number, ok := parseDigits(digits)
	if !ours || !ok || number-uint64(s.first) >= uint64(len(s.expected)) {
		return 0, nil, fmt.Errorf("got a message on %q, which is no publisher's topic", d.Topic)
	}
	if d.QoS > 0 {
		s.acks = mqtt.AppendAck(s.acks, mqtt.V311, mqtt.TypePuback, d.ID, mqtt.Success)
	}
	return int(number), d.Rest, nil
}

func (s *subscriber) acknowledge() error {
	if len(s.acks) == 0 {
		return nil
	}
	_, err := s.conn.stream.Write(s.acks)
	s.acks = s.acks[:0]
	return err
}
