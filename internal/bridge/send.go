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
		// Room comes first, so that no long wait lies between deciding a message and sending it.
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
		c.lacking.adapt(m, c.hangUps.countFor(m))
	}
}

func (c *connection) sendInTurn(ctx context.Context, m *outgoing) (err error) {
	if c.hangUps.givesUp(m) {
		return errHangsUp
	}
	if err := c.inFlight.awaitTurn(ctx, m); err != nil {
		return err
	}
	switch m.QoS {
	case 0:
		return c.sendQoS0(ctx, m)
	case 1:
		c.inFlight.add(m)
		err = c.transmit(m)
	default:
		err = c.sendQoS2(ctx, m)
	}
	if err == nil && c.hangUps.goesAlone(m) {
		return c.inFlight.awaitEmpty(ctx)
	}
	return err
}

func (c *connection) sendQoS0(ctx context.Context, m *outgoing) error {
	if c.hangUps.needsCheck(m) {
		return c.sendChecked(ctx, m)
	}
	err := c.transmit(m)
	if err == nil {
		c.finish(m)
	}
	return err
}

func (c *connection) transmit(m *outgoing) error {
	if c.mayEcho() && c.granted.Load().cover(m.Topic) {
		c.echoes.expect(&m.Message)
	}
	resent := m.QoS > 0 && c.conn.SessionPresent && m.Dup
	return c.conn.Send(client.Packet{Type: mqtt.TypePublish, ID: m.id(), Duplicate: resent, Message: &m.Message})
}

func (c *connection) mayEcho() bool {
	return c.plain() || c.conn.protocol == bridge311 && !c.echoes.absent.Load()
}

// acknowledged takes a PUBACK or a PUBREC.
func (c *connection) acknowledged(ctx context.Context, p client.Packet) error {
	m := c.inFlight.get(p.ID)
	switch {
	case m == nil: // Mosquitto repeats a PUBREC on reconnecting, before we have resent
	case p.Code == mqtt.QuotaExceeded, p.Code == mqtt.UnspecifiedError, p.Code == mqtt.ImplementationError, p.Code == mqtt.PacketIDInUse:
		// These may pass. A new connection sends the message again, and keeps the order.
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
	c.lacking.learn(m.without, c.report.log)
	c.link.Done(m.Seq)
	c.report.sent.Add(1)
	c.inFlight.remove(m)
}

func (c *connection) skip(m *outgoing, reason error) {
	c.link.Done(m.Seq)
	c.report.skipped("out", m.Topic, reason)
	c.inFlight.remove(m)
}
