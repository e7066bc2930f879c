package bench

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
)

// probe sends each reading through the broker once, on connections of its own,
// and judges what arrives. The run then only has to compare bytes with that.
func (r *run) probe() error {
	s, err := r.newSubscriber(0)
	if err != nil {
		return fmt.Errorf("subscriber 0: %w", err)
	}
	defer s.conn.hangUp()
	p, err := r.newPublisher(0)
	if err != nil {
		return fmt.Errorf("publisher 0: %w", err)
	}
	defer p.conn.hangUp()
	defer context.AfterFunc(r.ctx, s.conn.hangUp)()

	for seq := range uint64(variants) {
		if err := r.probeOnce(p, s, seq); err != nil {
			return cmp.Or(context.Cause(r.ctx), err)
		}
	}
	return nil
}

func (r *run) probeOnce(p *publisher, s *subscriber, seq uint64) error {
	// Few enough at once for any broker's queue, and enough not to wait for 1024 round trips.
	const group = 16
	if seq%group == 0 {
		if err := p.send(group); err != nil {
			return err
		}
	}
	f, err := s.conn.await()
	if failure, ok := errors.AsType[net.Error](err); ok && failure.Timeout() {
		return fmt.Errorf("nothing arrived on %s; does the broker let the publisher write it, and the subscriber read it?", p.topic)
	}
	if err != nil {
		return err
	}
	_, payload, err := s.accept(f)
	if err != nil {
		return err
	}
	if err := r.learn(seq, payload); err != nil {
		return err
	}
	if r.QoS > 0 {
		if _, err := p.conn.await(); err != nil {
			return fmt.Errorf("waiting for an acknowledgement: %w", err)
		}
	}
	return s.acknowledge()
}

func (r *run) learn(seq uint64, payload []byte) error {
	reading := variant(0, seq)
	sent := appendPayload(nil, seq, sentTails()[reading])
	if r.target.Reduced {
		if err := checkReduced(sent, payload); err != nil {
			return fmt.Errorf("a payload is not reduced as expected: %w\n  sent %#q\n  got  %#.200q", err, sent, payload)
		}
	} else if !bytes.Equal(payload, sent) {
		return changedPayload(sent, payload)
	}
	_, tail, ok := splitPayload(payload)
	if !ok {
		return changedPayload(sent, payload)
	}
	r.delivered[reading] = bytes.Clone(tail)
	return nil
}

func changedPayload(want, got []byte) error {
	return fmt.Errorf("the broker changed a payload\n  want %#q\n  got  %#.200q", want, got)
}
