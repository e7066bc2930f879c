// Package broker puts mqttguard together: it starts, reloads and closes a broker,
// for the mqttguard command or for a program that embeds one.
package broker

import (
	"cmp"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt/server"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/store"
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

	dir      *store.Dir
	context  *sensorstate.Store
	activity *audit.Record
	guard    *guard.Guard
	hub      *delivery.Hub
	server   *server.Server

	influx   influxPart
	upstream upstreamPart

	certificates map[*config.TLS]*certs.Holder // for each listener with TLS, and for HTTP
	addresses    []net.Addr
	httpAddress  net.Addr

	reloading sync.Mutex
	state     atomic.Pointer[state]

	closing   atomic.Bool
	closers   []func() error
	closeOnce sync.Once
	closeErr  error
}

// Start runs a broker with a configuration from [config.Load] or [config.Default],
// which must not change afterwards. When it returns, clients can connect. The
// broker watches its policies, passwords and certificates until it is closed.
func Start(cfg *config.Config, o Options) (*Broker, error) {
	b := &Broker{cfg: cfg, options: o, log: cmp.Or(o.Log, slog.Default()), certificates: certificateHolders(cfg)}
	if err := b.start(); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	b.log.Info("ready")
	return b, nil
}

func (b *Broker) start() error {
	watcher := b.newWatcher() // before reading, so that no change slips between
	loaded, err := b.load()
	if err != nil {
		return err
	}
	for _, step := range []func() error{
		b.openDir, b.startInflux, b.openContext, b.openActivity, b.startGuard,
		func() error { b.use(loaded); return nil },
		b.openHub, b.startUpstream, b.listen, b.startHTTP,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	b.hub.Resume()
	b.watch(watcher)
	return nil
}

// onClose adds a step to Close. The steps run in reverse.
func (b *Broker) onClose(step func() error) { b.closers = append(b.closers, step) }

// Addresses returns where the MQTT listeners are bound, in the configuration's order.
func (b *Broker) Addresses() []net.Addr { return slices.Clone(b.addresses) }

// HTTPAddress returns where the console is served, or nil if it is off.
func (b *Broker) HTTPAddress() net.Addr { return b.httpAddress }

// Close disconnects all clients, saves what is unsaved and releases the data folder.
func (b *Broker) Close() error {
	b.closeOnce.Do(func() {
		b.closing.Store(true)
		for _, step := range slices.Backward(b.closers) {
			b.closeErr = errors.Join(b.closeErr, step())
		}
	})
	return b.closeErr
}
