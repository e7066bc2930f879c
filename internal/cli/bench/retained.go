package bench

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// Retained is a stock of retained messages of 46 bytes: so many Topics for each of so many Publishers.
type Retained struct{ Publishers, Topics int }

func (Retained) message(target Target, publisher, n int) *mqtt.Message {
	return &mqtt.Message{
		Topic:   fmt.Sprintf("%s/%d/sensor%d", target.Topic, n, publisher),
		Payload: fmt.Appendf(nil, `{"seq":%d,"lat":48.%06d,"bpm":%d.25}`, seqOffset+n, publisher, 50+n%50),
	}
}

// Write publishes them at QoS 1, and waits for the acknowledgements.
func (r Retained) Write(ctx context.Context, target Target) error {
	const window = 1000
	return r.asEachPublisher(ctx, target, func(c *conn, publisher int) error {
		for first := 0; first < r.Topics; first += window {
			var out []byte
			count := min(window, r.Topics-first)
			for i := range count {
				envelope := mqtt.Envelope{QoS: 1, Retain: true, ID: uint16(i + 1)}
				out = mqtt.AppendPublish(out, mqtt.V311, r.message(target, publisher, first+i), &envelope, time.Time{})
			}
			if _, err := c.stream.Write(out); err != nil {
				return err
			}
			for range count {
				if err := c.expect(mqtt.TypePuback); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// Verify has each publisher read its messages back.
func (r Retained) Verify(ctx context.Context, target Target) error {
	return r.asEachPublisher(ctx, target, func(c *conn, publisher int) error {
		missing := map[string][]byte{}
		for n := range r.Topics {
			m := r.message(target, publisher, n)
			missing[m.Topic] = m.Payload
		}
		if err := c.subscribe(ctx, fmt.Sprintf("%s/+/sensor%d", target.Topic, publisher), 0); err != nil {
			return err
		}
		for len(missing) > 0 {
			f, err := c.await()
			if err != nil {
				return fmt.Errorf("%d retained messages are missing: %w", len(missing), err)
			}
			var d mqtt.Delivery
			if f.Type() != mqtt.TypePublish || d.Decode(f) != nil || !bytes.Equal(d.Rest, missing[string(d.Topic)]) {
				return fmt.Errorf("got a message on %q that was not written", d.Topic)
			}
			delete(missing, string(d.Topic))
		}
		if err := c.unsubscribe(target.Topic); err != nil { // its answer must be the next packet
			return fmt.Errorf("got a message that was not written: %w", err)
		}
		return nil
	})
}

func (r Retained) asEachPublisher(ctx context.Context, target Target, work func(c *conn, publisher int) error) error {
	for n := range r.Publishers {
		c, err := target.dial(ctx, target.Publisher.numbered(n), manyMessages)
		if err == nil {
			err = work(c, n)
			c.hangUp()
		}
		if err != nil {
			return fmt.Errorf("publisher %d: %w", n, err)
		}
	}
	return nil
}
