package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"sync/atomic"
	"time"
)

// A subscriber receives and verifies the messages of all publishers.
type subscriber struct {
	run      *run
	conn     *conn
	prefix   []byte       // of each topic, before the publisher's number
	expected []uint64     // the next sequence number from each publisher
	acks     []byte       // not yet written
	received atomic.Int64 // lags by up to one read
}

func (r *run) newSubscriber(n int) (*subscriber, error) {
	target := r.target
	target.Address = cmp.Or(target.SubscriberAddress, target.Address)
	c, err := target.dial(r.ctx, target.Subscriber.numbered(n), r.root+"/+", r.QoS, 64<<10)
	if err != nil {
		return nil, err
	}
	return &subscriber{run: r, conn: c, prefix: []byte(r.topicPrefix()), expected: make([]uint64, r.Publishers)}, nil
}

// read runs until the connection ends or a message is wrong.
func (s *subscriber) read() error {
	for {
		if err := s.conn.fill(); err != nil {
			return err
		}
		if err := s.verifyBuffered(s.run.now()); err != nil {
			return err
		}
		if err := s.acknowledge(); err != nil {
			return err
		}
		s.run.rest(s.conn)
	}
}

func (s *subscriber) verifyBuffered(arrived time.Duration) error {
	count := int64(0)
	for kind, body, ok := s.conn.next(); ok; kind, body, ok = s.conn.next() {
		from, payload, err := s.accept(kind, body)
		if err != nil {
			return err
		}
		want := s.expected[from]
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
		s.expected[from]++
		count++
		p.window.seen(seq)
	}
	s.received.Add(count)
	return nil
}

// accept returns a delivery's publisher and payload, and queues its acknowledgement.
func (s *subscriber) accept(kind byte, body []byte) (from int, payload []byte, err error) {
	topic, id, payload, ok := splitPublish(body, s.run.QoS)
	if !ok || kind != publishPacket|byte(s.run.QoS<<1) {
		return 0, nil, fmt.Errorf("expected a first delivery at QoS %d, but got packet 0x%02X", s.run.QoS, kind)
	}
	digits, ours := bytes.CutPrefix(topic, s.prefix)
	number, ok := parseDigits(digits)
	if !ours || !ok || number >= uint64(len(s.expected)) {
		return 0, nil, fmt.Errorf("got a message on %q, which is no publisher's topic", topic)
	}
	if len(id) == 2 {
		s.acks = append(s.acks, pubackPacket, 2, id[0], id[1])
	}
	return int(number), payload, nil
}

func (s *subscriber) acknowledge() error {
	if len(s.acks) == 0 {
		return nil
	}
	_, err := s.conn.Write(s.acks)
	s.acks = s.acks[:0]
	return err
}
