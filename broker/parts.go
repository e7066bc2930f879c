package broker

import (
	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/mqtt/server"
)

func (b *Broker) openHub() error {
	b.engine.Guard.RecheckWriters() // all logins are known now, and no message has been decided
	db, err := b.engine.Dir.DB("sessions")
	if err != nil {
		return err
	}
	b.hub, err = delivery.Open(delivery.Options{Guard: b.engine.Guard, DB: db, Limits: b.cfg.Limits, Log: b.log, NoCache: b.options.noCache})
	if err == nil {
		b.engine.OnClose(b.hub.Close)
	}
	return err
}

func (b *Broker) openServer() error {
	b.server = server.New(b.engine.Guard, b.hub, b.cfg.Limits, b.log)
	b.engine.OnClose(b.server.Close)
	return nil
}

func (b *Broker) listen() error {
	for _, l := range b.cfg.Listeners {
		address, err := b.server.Listen(server.Endpoint{
			Address: l.Address, WebSocket: l.Protocol == "websocket", Certificates: b.certificates[l.TLS],
			AllowAnonymous: b.cfg.AllowsAnonymous(l), TrustedProxies: l.TrustedProxies,
		})
		if err != nil {
			return err
		}
		b.addresses = append(b.addresses, address)
		b.log.Info("listening", "address", address, "protocol", protocolName(l))
	}
	return nil
}

func protocolName(l config.Listener) string {
	switch {
	case l.Protocol == "websocket":
		return "websocket"
	case l.TLS != nil:
		return "tls"
	default:
		return "tcp"
	}
}
