// Package server accepts MQTT connections over TCP, TLS and WebSocket, logs
// their clients in, and passes their packets to the hub.
//
// Each connection has one goroutine. Whatever goes wrong on it, a panic
// included, ends that connection alone. Clause numbers are those of MQTT 5.
package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/ratelog"
)

var errShuttingDown = mqtt.Errorf(mqtt.ServerShuttingDown, "the broker is shutting down")

// Server runs the listeners and their connections.
type Server struct {
	guard  *guard.Guard
	hub    *delivery.Hub
	limits config.Limits
	log    *ratelog.Logger

	sockets atomic.Int64
	work    sync.WaitGroup

	mu          sync.Mutex
	closed      bool
	listeners   []func() error // to close them
	connections map[*connection]bool
}

// New returns a Server with no listeners.
func New(g *guard.Guard, hub *delivery.Hub, limits config.Limits, log *slog.Logger) *Server {
	return &Server{guard: g, hub: hub, limits: limits, log: ratelog.New(log), connections: map[*connection]bool{}}
}

// Listen starts to serve at an address, with TLS unless certificates is nil.
func (s *Server) Listen(address string, webSocket bool, certificates *certs.Holder) (net.Addr, error) {
	plain, err := net.Listen("tcp", address) //nolint:noctx // binding does not wait
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", address, err)
	}
	var listener net.Listener = &limitedListener{Listener: plain, server: s}
	if certificates != nil {
		listener = tls.NewListener(listener, certificates.Config())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if webSocket {
		web := s.webSocketServer(certificates)
		s.listeners = append(s.listeners, web.Close)
		s.work.Go(func() { _ = web.Serve(listener) }) // it fails only when closed
	} else {
		s.listeners = append(s.listeners, listener.Close)
		s.work.Go(func() { s.accept(listener, certificates) })
	}
	return plain.Addr(), nil
}

func (s *Server) accept(listener net.Listener, certificates *certs.Holder) {
	for {
		socket, err := listener.Accept()
		if err != nil {
			return
		}
		secure, _ := socket.(*tls.Conn)
		s.start(&connection{socket: socket, secure: secure, certificates: certificates})
	}
}

func (s *Server) start(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		_ = c.socket.Close()
		return
	}
	c.server = s
	s.connections[c] = true
	s.work.Go(func() {
		c.serve()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.connections, c)
	})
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
	listeners := s.listeners
	s.mu.Unlock()

	var errs []error
	for _, closeListener := range listeners {
		errs = append(errs, closeListener())
	}
	for _, c := range s.openConnections() {
		c.interrupt(errShuttingDown)
	}
	s.work.Wait()
	return errors.Join(errs...)
}
