// Package server accepts MQTT connections over TCP, TLS and WebSocket, logs
// their clients in, and passes their packets to the hub.
//
// One goroutine at a time reads a connection: its own while it logs in and while it ends, and
// in between whichever package poll resumes it on. Whatever goes wrong there, a panic
// included, ends that connection alone.
// Clause numbers are those of MQTT 5.
package server

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/poll"
	"github.com/mqttguard/mqttguard/internal/ratelog"
)

var errShuttingDown = mqtt.Errorf(mqtt.ServerShuttingDown, "the broker is shutting down")

// Server runs the listeners and their connections.
type Server struct {
	guard  *guard.Guard
	hub    *delivery.Hub
	limits config.Limits
	log    *ratelog.Logger

	sockets   atomic.Int64 // open ones
	lingering atomic.Int64 // those that are closing
	readAhead atomic.Int64 // bytes, of all sockets
	work      sync.WaitGroup

	mu          sync.Mutex
	closed      bool
	loop        *poll.Loop     // from the first Listen on
	listeners   []func() error // to close them
	connections map[*connection]bool
}

// New returns a Server with no listeners.
func New(g *guard.Guard, hub *delivery.Hub, limits config.Limits, log *slog.Logger) *Server {
	return &Server{guard: g, hub: hub, limits: limits, log: ratelog.New(log), connections: map[*connection]bool{}}
}

// Endpoint says where and how a listener serves.
type Endpoint struct {
	Address        string
	WebSocket      bool
	Certificates   *certs.Holder // nil: no TLS
	AllowAnonymous bool
	TrustedProxies *config.Networks // peers that must start with a PROXY header
}

// Listen starts to serve at an endpoint.
func (s *Server) Listen(e Endpoint) (net.Addr, error) {
	network := "tcp"
	if strings.HasPrefix(e.Address, "[::ffff:0.0.0.0]:") {
		network = "tcp4" // 0.0.0.0 cannot ask for this: it was released as IPv4 and IPv6
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.loop == nil {
		var err error
		if s.loop, err = poll.Start(); err != nil {
			return nil, fmt.Errorf("cannot listen on %s: %w", e.Address, err)
		}
	}
	tcp, err := net.Listen(network, e.Address) //nolint:noctx // binding does not wait
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", e.Address, err)
	}
	l := &listener{Listener: tcp, Endpoint: e, server: s}
	if e.Certificates != nil {
		l.tls = e.Certificates.Config()
	}
	if e.WebSocket {
		web := l.webSocketServer()
		s.listeners = append(s.listeners, web.Close)
		s.work.Go(func() { _ = web.Serve(l) }) // it fails only when closed
	} else {
		s.listeners = append(s.listeners, l.Close)
		s.work.Go(l.serve)
	}
	return tcp.Addr(), nil
}

func (s *Server) start(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		c.abort()
		return
	}
	s.connections[c] = true
	s.work.Add(1)
	go c.begin()
}

func (s *Server) forget(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.connections, c)
	s.work.Done()
}

func (s *Server) openConnections() []*connection {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.connections))
}

// Recheck disconnects the clients whose password or certificate no longer holds.
// When it returns, they get no further message.
func (s *Server) Recheck() {
	for _, c := range s.openConnections() {
		c.recheck()
	}
}

// Close stops listening, and waits for the connections to end.
func (s *Server) Close() error {
	s.mu.Lock()
	s.closed = true
	listeners, loop := s.listeners, s.loop
	s.mu.Unlock()

	var errs []error
	for _, closeListener := range listeners {
		errs = append(errs, closeListener())
	}
	for _, c := range s.openConnections() {
		c.interrupt(errShuttingDown)
	}
	s.work.Wait()
	if loop != nil {
		errs = append(errs, loop.Close())
	}
	return errors.Join(errs...)
}
