package bridge

import (
	"context"
	"sync"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

// earlyReleases are the PUBRELs that a connection sends before anything else, as
// the last one left them open. Until it has them, a broker may refuse new messages.
type earlyReleases struct {
	mu sync.Mutex
	// completed has their packet ids until the sender comes to the message.
	completed map[uint16]bool
}

func (c *connection) releaseEarly(ctx context.Context) error {
	ids, saved := c.state.openReleases()
	c.early.mu.Lock()
	c.early.completed = make(map[uint16]bool, len(ids))
	for _, id := range ids {
		c.early.completed[id] = false
	}
	c.early.mu.Unlock()
	for _, id := range ids {
		if err := c.queueReply(ctx, reply{kind: mqtt.TypePubrel, id: id, after: saved}); err != nil {
			return err
		}
	}
	return nil
}

// release sends PUBREL once it is on disk that the message must not be sent again.
func (c *connection) release(ctx context.Context, m *outgoing) error {
	return c.queueReply(ctx, reply{kind: mqtt.TypePubrel, id: m.id(), after: c.state.release(m.id(), m.identity())})
}

// sendQoS2 sends a message, or finishes one that the upstream has received before.
func (c *connection) sendQoS2(ctx context.Context, m *outgoing) error {
	c.early.mu.Lock()
	completed, releasedEarly := c.early.completed[m.id()]
	delete(c.early.completed, m.id())
	c.inFlight.add(m)
	c.early.mu.Unlock()
	switch {
	case !c.state.wasReleased(m.id(), m.identity()):
		return c.transmit(m)
	case !releasedEarly:
		return c.release(ctx, m)
	case completed:
		c.finish(m)
	}
	return nil
}

// completed takes a PUBCOMP. Its code does not matter: "not found" answers a repeated PUBREL.
func (c *connection) completed(p client.Packet) {
	c.state.completed(p.ID)
	c.early.mu.Lock()
	m := c.inFlight.get(p.ID)
	if _, early := c.early.completed[p.ID]; early {
		c.early.completed[p.ID] = true
	}
	c.early.mu.Unlock()
	if m != nil && m.QoS == 2 {
		c.finish(m)
	}
}
