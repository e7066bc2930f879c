package bridge

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

// send works off the backlog in order, without waiting for acknowledgements.
func (c *connection) send(ctx context.Context) error {
	select {
	case <-c.ready:
	case <-ctx.Done():
		return nil
	}
	for ctx.Err() == nil {
		// Room comes first, so that no wait lies between deciding a message and sending it.
		if err := c.inFlight.awaitRoom(ctx); err != nil {
			return err
		}
		next, err := c.link.Next(ctx)
		if err != nil {
			return err
		}
		m := &outgoing{Outgoing: next}
		c.adapt(m)
		switch err := c.sendInTurn(ctx, m); {
		case errors.Is(err, client.ErrUnsendable):
			c.skip(m, err)
		case errors.Is(err, net.ErrClosed):
			return nil // read will tell why
		case err != nil:
			return err
		}
	}
	return nil
}

// adapt fits a message to what the upstream can do.
func (c *connection) adapt(m *outgoing) {
	m.Retain = m.Retain && c.conn.Retains
	if m.Retain {
		// At QoS 0 it could vanish with a dying connection, and the two sides differ for good.
		m.QoS = max(m.QoS, 1)
	}
	m.QoS = min(m.QoS, c.conn.MaxQoS)
	if c.conn.protocol != mqtt5 {
		c.suspects.limitQoS(m)
	}
}

func (c *connection) sendInTurn(ctx context.Context, m *outgoing) error {
	if c.suspects.convicted(m) {
		return errConvicted
	}
	if err := c.inFlight.awaitTurn(ctx, m); err != nil {
		return err
	}
	if err := c.transmit(ctx, m); err != nil {
		return err
	}
	if c.suspects.includes(m) {
		return c.inFlight.awaitEmpty(ctx)
	}
	return nil
}

func (c *connection) transmit(ctx context.Context, m *outgoing) error {
	if m.QoS > 0 {
		c.inFlight.add(m)
	}
	if m.QoS == 2 && c.state.wasReleased(m.id(), m.identity()) {
		return c.release(ctx, m)
	}
	if c.mayEcho() && c.granted.Load().cover(m.Topic) {
		c.echoes.expect(&m.Message)
	}
	resent := m.QoS > 0 && c.conn.SessionPresent && m.Dup
	if err := c.conn.Send(client.Packet{Type: mqtt.TypePublish, ID: m.id(), Duplicate: resent, Message: &m.Message}); err != nil {
		return err
	}
	if m.QoS == 0 {
		c.finish(m)
	}
	return nil
}

func (c *connection) mayEcho() bool {
	return c.plain() || c.conn.protocol == bridge311 && !c.echoes.absent.Load()
}

// release sends PUBREL once it is on disk that the message must not be sent again.
func (c *connection) release(ctx context.Context, m *outgoing) error {
	return c.queueReply(ctx, reply{kind: mqtt.TypePubrel, id: m.id(), after: c.state.release(m.id(), m.identity())})
}

// acknowledged takes the upstream's answer to a message.
func (c *connection) acknowledged(ctx context.Context, p client.Packet) error {
	m := c.inFlight.get(p.ID)
	switch {
	case m == nil: // Mosquitto repeats a PUBREC on reconnecting, before we have resent
	case p.Code == mqtt.QuotaExceeded, p.Code == mqtt.UnspecifiedError, p.Code == mqtt.ImplementationError, p.Code == mqtt.PacketIDInUse:
		// These may pass, and MQTT allows a resend only on a new connection.
		return fmt.Errorf("the broker did not take a message: %w", client.CodeError(p.Code))
	case p.Code.Failed():
		c.skip(m, client.CodeError(p.Code))
	case p.Type == mqtt.TypePubrec:
		return c.release(ctx, m)
	default:
		c.finish(m)
	}
	return nil
}

func (c *connection) finish(m *outgoing) {
	if m.Retain {
		c.retained.Wrote(&m.Message)
	}
	if m.downgraded {
		c.suspects.noQoS2.Store(true)
		c.report.log.Warn("upstream does not take QoS 2; sending at QoS 1")
	}
	c.link.Done(m.Seq)
	c.report.sent.Add(1)
	c.inFlight.remove(m)
}

func (c *connection) skip(m *outgoing, reason error) {
	c.link.Done(m.Seq)
	c.report.skipped("out", m.Topic, reason)
	c.inFlight.remove(m)
}
