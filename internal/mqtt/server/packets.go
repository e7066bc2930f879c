package server

import (
	"io"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

func (c *connection) handle(f mqtt.Frame) error {
	switch f.Type() {
	case mqtt.TypePublish:
		var p mqtt.Publish
		if err := p.Decode(f, c.version); err != nil {
			return err
		}
		if err := p.Properties.CheckText(); err != nil {
			return err
		}
		return c.session.Publish(&p)
	case mqtt.TypePuback, mqtt.TypePubrec, mqtt.TypePubrel, mqtt.TypePubcomp:
		id, code, err := mqtt.DecodeAck(f, c.version)
		if err == nil {
			c.session.Acknowledged(f.Type(), id, code)
		}
		return err
	case mqtt.TypeSubscribe, mqtt.TypeUnsubscribe:
		return c.handleSubscriptions(f)
	case mqtt.TypePingreq:
		if len(f.Body) > 0 {
			return mqtt.Errorf(mqtt.MalformedPacket, "malformed PINGREQ")
		}
		c.session.Ping()
		return nil
	case mqtt.TypeDisconnect:
		return c.handleDisconnect(f)
	default:
		return mqtt.Errorf(mqtt.ProtocolError, "a client may not send a packet of type %d here", f.Type())
	}
}

func (c *connection) handleSubscriptions(f mqtt.Frame) error {
	id, list, err := mqtt.DecodeSubscriptions(f, c.version)
	if err != nil {
		return err
	}
	// Before any of it takes effect. An UNSUBACK is as long as a SUBACK.
	if err := c.checkFits("list of reason codes", mqtt.EncodeSuback(c.version, mqtt.TypeSuback, id, make([]mqtt.Code, len(list)))); err != nil {
		return err
	}
	if f.Type() == mqtt.TypeSubscribe {
		return c.session.Subscribe(id, list)
	}
	c.session.Unsubscribe(id, list)
	return nil
}

// checkFits ends a connection that needs an answer which it cannot take [MQTT-3.1.2-24].
func (c *connection) checkFits(what string, answer []byte) error {
	if len(answer) > c.maxPacketSize {
		return mqtt.Errorf(mqtt.PacketTooLarge, "the %s would be larger than the client's Maximum Packet Size", what)
	}
	return nil
}

func (c *connection) handleDisconnect(f mqtt.Frame) error {
	var d mqtt.Disconnect
	if err := d.Decode(f, c.version); err != nil {
		return err
	}
	if err := c.session.Disconnect(&d); err != nil {
		return err
	}
	return io.EOF
}
