package broker

import (
	"maps"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt/server"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/sensorstate"
)

func (b *Broker) openDir() (err error) {
	if b.dir, err = store.Open(b.cfg.DataDir); err == nil {
		b.onClose(b.dir.Close)
	}
	return err
}

func (b *Broker) openContext() error {
	db, err := b.dir.DB("context")
	if err != nil {
		return err
	}
	providers := map[string]sensorstate.Provider{}
	maps.Copy(providers, b.influx.providers)
	maps.Copy(providers, b.options.Providers)
	b.context, err = sensorstate.Open(db, sensorstate.Options{
		MaxTopics: b.cfg.Limits.MaxContextTopics, MaxBytes: b.cfg.Limits.MaxContextBytes,
		Log: b.log, Providers: providers, History: b.influx.archive,
	})
	if err != nil {
		return err
	}
	// Closing waits for a reload that is still using the context.
	b.onClose(func() error {
		b.reloading.Lock()
		defer b.reloading.Unlock()
		return b.context.Close()
	})
	return nil
}

func (b *Broker) openActivity() error {
	db, err := b.dir.DB("activity")
	if err != nil {
		return err
	}
	settings := b.cfg.Activity
	b.activity, err = audit.Open(db, audit.Options{Retention: settings.Retention, MaxBytes: settings.MaxBytes, File: settings.File, Log: b.log})
	if err == nil {
		b.onClose(b.activity.Close)
	}
	return err
}

func (b *Broker) startGuard() error {
	secret, err := b.secret()
	if err != nil {
		return err
	}
	b.guard = guard.New(guard.Options{
		Context: b.context, Constraints: constraint.NewState(secret), Activity: b.activity, Log: b.log,
		AllowAnonymous: b.cfg.AllowAnonymous, MaxFailedLogins: b.cfg.Limits.MaxFailedLogins,
	})
	b.activity.Favour(b.guard.HasAccount)
	return nil
}

func (b *Broker) secret() ([]byte, error) {
	if b.cfg.SecretFile != "" {
		return store.ReadSecret(b.cfg.SecretFile)
	}
	return b.dir.Secret()
}

func (b *Broker) openHub() error {
	db, err := b.dir.DB("sessions")
	if err != nil {
		return err
	}
	b.hub, err = delivery.Open(delivery.Options{Guard: b.guard, DB: db, Limits: b.cfg.Limits, Log: b.log, NoCache: b.options.noCache})
	if err == nil {
		b.onClose(b.hub.Close)
	}
	return err
}

func (b *Broker) listen() error {
	b.server = server.New(b.guard, b.hub, b.cfg.Limits, b.log)
	b.onClose(b.server.Close)
	for _, l := range b.cfg.Listeners {
		address, err := b.server.Listen(l.Address, l.Protocol == "websocket", b.certificates[l.TLS])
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
