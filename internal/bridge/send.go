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
		if err := c.window.awaitRoom(ctx); err != nil {
			return err
		}
		next, err := c.link.Next(ctx)
		if err != nil {
			return err
		}
		f := &flight{Outgoing: next}
		c.adapt(f)
		switch err := c.launch(ctx, f); {
		case errors.Is(err, client.ErrUnsendable):
			c.skip(f, err)
		case errors.Is(err, net.ErrClosed):
			return nil // read will tell why
		case err != nil:
			return err
		}
	}
	return nil
}

// adapt fits a message to what the upstream can do.
func (c *connection) adapt(f *flight) {
	f.Retain = f.Retain && c.conn.Retains
	if f.Retain {
		// At QoS 0 it could vanish with a dying connection, and the two sides differ for good.
		f.QoS = max(f.QoS, 1)
	}
	f.QoS = min(f.QoS, c.conn.MaxQoS)
	if c.conn.protocol != mqtt5 {
		c.suspects.limitQoS(f)
	}
}

func (c *connection) launch(ctx context.Context, f *flight) error {
	if c.suspects.convicted(f) {
		return errConvicted
	}
	if err := c.window.awaitTurn(ctx, f); err != nil {
		return err
	}
	if err := c.transmit(ctx, f); err != nil {
		return err
	}
	if c.suspects.includes(f) {
		return c.window.awaitEmpty(ctx)
	}
	return nil
}

func (c *connection) transmit(ctx context.Context, f *flight) error {
	if f.QoS > 0 {
		c.window.add(f)
	}
	if f.QoS == 2 && c.state.wasReleased(f.id(), f.identity()) {
		return c.release(ctx, f)
	}
	if c.mayEcho() && c.granted.Load().cover(f.Topic) {
		c.echoes.expect(&f.Message)
	}
	resent := f.QoS > 0 && c.conn.SessionPresent && f.Dup
	if err := c.conn.Send(client.Packet{Type: mqtt.TypePublish, ID: f.id(), Duplicate: resent, Message: &f.Message}); err != nil {
		return err
	}
	if f.QoS == 0 {
		c.finish(f)
	}
	return nil
}

func (c *connection) mayEcho() bool {
	return c.plain() || c.conn.protocol == bridge311 && !c.echoes.absent.Load()
}

// release sends PUBREL once it is on disk that the message must not be sent again.
func (c *connection) release(ctx context.Context, f *flight) error {
	return c.queueReply(ctx, reply{kind: mqtt.TypePubrel, id: f.id(), after: c.state.release(f.id(), f.identity())})
}

// acknowledged takes the upstream's answer to a message.
func (c *connection) acknowledged(ctx context.Context, p client.Packet) error {
	f := c.window.get(p.ID)
	switch {
	case f == nil: // Mosquitto repeats a PUBREC on reconnecting, before we have resent
	case p.Code == mqtt.QuotaExceeded, p.Code == mqtt.UnspecifiedError, p.Code == mqtt.ImplementationError, p.Code == mqtt.PacketIDInUse:
		// These may pass, and MQTT allows a resend only on a new connection.
		return fmt.Errorf("the broker did not take a message: %w", client.CodeError(p.Code))
	case p.Code.Failed():
		c.skip(f, client.CodeError(p.Code))
	case p.Type == mqtt.TypePubrec:
		return c.release(ctx, f)
	default:
		c.finish(f)
	}
	return nil
}

func (c *connection) finish(f *flight) {
	if f.Retain {
		c.wroteRetained(&f.Message)
	}
	if f.downgraded {
		c.suspects.noQoS2.Store(true)
		c.report.log.Warn("upstream does not take QoS 2; sending at QoS 1")
	}
	c.link.Done(f.Seq)
	c.report.sent.Add(1)
	c.window.remove(f)
}

func (c *connection) skip(f *flight, reason error) {
	c.link.Done(f.Seq)
	c.report.skipped("out", f.Topic, reason)
	c.window.remove(f)
}
