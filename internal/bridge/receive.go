package bridge

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

var (
	errOversized = errors.New("larger than limits.max_packet_size")
	errOverruled = errors.New("its topic was erased or cleared here while the bridge was down, which removes it in the upstream too")
)

// receive takes a message from the upstream, and acknowledges it once it is safe.
func (c *connection) receive(ctx context.Context, p client.Packet) error {
	qos := p.Message.QoS
	if qos == 0 {
		c.accept(p)
		return nil
	}
	if c.closing.Load() {
		return nil // unacknowledged, it comes again
	}
	c.deliveries.Add(1)
	if qos == 1 {
		return c.queueReply(ctx, reply{kind: mqtt.TypePuback, id: p.ID, after: c.accept(p)})
	}
	safe, again := c.state.receivedBefore(p.ID)
	if !again {
		safe = c.accept(p)
		c.state.noteReceived(p.ID, safe)
	}
	return c.queueReply(ctx, reply{kind: mqtt.TypePubrec, id: p.ID, after: safe})
}

// accept publishes a message locally, unless it is not for us or not new.
func (c *connection) accept(p client.Packet) store.Ticket {
	m := p.Message
	if m.Topic == versionTopic && c.identifying.Load() {
		if bytes.HasPrefix(m.Payload, []byte("mosquitto ")) {
			c.echoes.absent.Store(true)
		}
		return store.Ticket{}
	}
	// Our subscriptions can be wider than the configured filters, or left from earlier ones.
	qos, wanted := c.incomingQoS(m.Topic)
	if !wanted {
		return store.Ticket{}
	}
	m.QoS = min(m.QoS, qos)

	if problem := checkMessage(p); problem != nil {
		c.retained.Skipped(m.Topic)
		c.report.skipped("in", m.Topic, problem)
		return store.Ticket{}
	}
	// Under plain 3.1.1 only a replay has the retain flag, and a replay is no echo.
	if replayed := c.plain() && m.Retain; !replayed && c.echoes.take(m) {
		return store.Ticket{}
	}
	if c.skipErased(m) {
		return store.Ticket{}
	}
	return c.retained.Accept(m)
}

// incomingQoS reports whether messages on a topic of the upstream come in, and at which QoS at most.
func (b *Bridge) incomingQoS(remote string) (qos byte, ok bool) {
	if _, ok := b.link.localTopic(remote); !ok {
		return 0, false
	}
	return b.incoming.qos(remote)
}

// checkMessage refuses what no client of ours could publish. Subscribers hang up
// on such a message, and would get it again on their return.
func checkMessage(p client.Packet) error {
	switch {
	case errors.Is(p.Unusable, client.ErrOversized):
		return errOversized
	case p.Unusable != nil:
		return p.Unusable
	}
	return cmp.Or(topic.CheckName(p.Message.Topic), p.Message.CheckText())
}
