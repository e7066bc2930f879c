// Package broker puts mqttguard together: it starts, reloads and closes a broker,
// for the mqttguard command or for a program that embeds one.
package broker

import (
	"cmp"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/engine"
	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/mqtt/server"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// Options are what a program adds to the configuration. The zero value adds nothing.
type Options struct {
	// Log gets no payloads and no secrets. It defaults to slog.Default.
	Log *slog.Logger
	// Constraints are further kinds that policies may use.
	Constraints []constraint.Kind
	// Providers supply context.NAME, by name.
	Providers map[string]sensorstate.Provider

	noCache bool
}

// Broker is a running broker. Its methods are safe for concurrent use.
type Broker struct {
	cfg     *config.Config
	options Options
	log     *slog.Logger

	engine   *engine.Engine
	hub      *delivery.Hub
	server   *server.Server
	upstream upstreamPart
	accounts accountsPart
	// ownerFiles is the one way by which the console and other nodes change them.
	ownerFiles *ownerfile.Folder

	certificates map[*config.TLS]*certs.Holder // for each listener with TLS, and for HTTP
	addresses    []net.Addr
	httpAddress  net.Addr

	closing atomic.Bool
}

// Start runs a broker with a configuration from [config.Load] or [config.Default],
// which must not change afterwards. When it returns, clients can connect. The
// broker watches its policies, passwords and certificates until it is closed.
func Start(cfg *config.Config, o Options) (*Broker, error) {
	b := &Broker{cfg: cfg, options: o, log: cmp.Or(o.Log, slog.Default()), certificates: certificateHolders(cfg)}
	var err error
	b.engine, err = engine.Open(cfg, engine.Options{
		Log: b.log, Constraints: o.Constraints, Providers: o.Providers,
		Files: b.loginFiles(), LoadFiles: b.loadLogins, RulesChanged: func() { b.hub.RulesChanged() },
	})
	if err != nil {
		return nil, err
	}
	b.ownerFiles = &ownerfile.Folder{
		Path: cfg.Policies, Options: b.engine.EvalOptions(), Activate: b.engine.ReloadFile,
		InForce: func() *ruleset.Rules { return b.engine.State().Rules },
	}
	for _, step := range []func() error{b.openAccounts, b.openHub, b.openSync, b.startUpstream, b.startErasures, b.openServer, b.startSync, b.listen, b.startProvider, b.startHTTP, b.startControl} {
		if err := step(); err != nil {
			return nil, errors.Join(err, b.Close())
		}
	}
	b.hub.Resume()
	b.engine.Watch()
	b.log.Info("ready")
	return b, nil
}

// Addresses returns where the MQTT listeners are bound, in the configuration's order.
func (b *Broker) Addresses() []net.Addr { return slices.Clone(b.addresses) }

// HTTPAddress returns where the console is served, or nil if it is off.
func (b *Broker) HTTPAddress() net.Addr { return b.httpAddress }

// Close disconnects all clients, saves what is unsaved and releases the data folder.
func (b *Broker) Close() error {
	b.closing.Store(true)
	return b.engine.Close()
}
