package broker

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"time"

	"golang.org/x/net/netutil"

	"github.com/mqttguard/mqttguard/internal/console"
	"github.com/mqttguard/mqttguard/internal/console/metrics"
)

const (
	maxHTTPConnections = 1024 // so that HTTP cannot take the file descriptors that MQTT needs
	maxHTTPHeaderBytes = 256 << 10
	httpGrace          = time.Second // for requests under way when the broker closes
)

func (b *Broker) startHTTP() error {
	settings := b.cfg.HTTP
	if settings == nil {
		return nil
	}
	listener, err := net.Listen("tcp", settings.Address)
	if err != nil {
		return fmt.Errorf("http.address: %w", err)
	}
	b.httpAddress = listener.Addr()
	listener = netutil.LimitListener(listener, maxHTTPConnections)
	if settings.TLS != nil {
		listener = tls.NewListener(listener, b.certificates[settings.TLS].Config())
	}
	server := &http.Server{
		Handler:           b.certificates[settings.TLS].Require(b.newConsole()),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      time.Minute,
		IdleTimeout:       30 * time.Second,
		MaxHeaderBytes:    maxHTTPHeaderBytes,
		ErrorLog:          slog.NewLogLogger(b.log.Handler(), slog.LevelDebug), // mostly strangers' failed handshakes
	}
	served := make(chan struct{})
	go func() {
		defer close(served)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			b.log.Error("the console has stopped", "error", err)
		}
	}()
	b.engine.OnClose(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), httpGrace)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close() // the listener is closed already
		}
		<-served
		return nil
	})
	b.log.Info("listening", "address", b.httpAddress, "protocol", "http", "tls", settings.TLS != nil)
	return nil
}

func (b *Broker) newConsole() http.Handler {
	return console.New(console.Options{
		Guard: b.engine.Guard, Readings: b.engine.Guard.Readings(), Activity: b.engine.Activity,
		Policies: b.ownerFiles, Sync: b.upstream.sync, Archive: b.archive(), Erasures: b.engine.Erasures,
		Status: b.status, Clients: b.hub.Clients, Accounts: b.consoleAccounts(),
		Ready:          func() bool { return !b.closing.Load() && b.hub.Fault() == nil },
		AllowAnonymous: slices.ContainsFunc(b.cfg.Listeners, b.cfg.AllowsAnonymous), Location: b.cfg.Location(), Log: b.log,
	})
}

func (b *Broker) status() metrics.Status {
	current := b.engine.State()
	s := metrics.Status{
		Delivery: b.hub.Stats(), StorageFault: b.hub.Fault(), Activity: b.engine.Activity.Stats(),
		Rules: current.Rules, LoadedAt: current.LoadedAt, ReloadError: current.ReloadError,
	}
	s.ContextTopics, s.ContextBytes = b.engine.Context.Usage()
	if upstream, ok := b.upstreamStatus(); ok {
		s.Upstream = &upstream
	}
	if b.engine.Influx != nil {
		influx := b.engine.Influx.Status()
		s.InfluxDB = &influx
	}
	return s
}
