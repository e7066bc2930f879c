package server

import (
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt/poll"
)

// quietTime is how long a closing socket waits for more input from a client that keeps it open.
const quietTime = 200 * time.Millisecond

const (
	// maxReadAhead is more than a client's system holds for a socket, unless it is tuned.
	maxReadAhead = 8 << 20
	// maxTotalReadAhead is for all sockets. Each may have an eighth of what the others leave.
	maxTotalReadAhead = 256 << 20
)

// socket is an accepted TCP connection, beneath TLS and WebSocket. It counts
// against limits.max_connections until Close is called.
type socket struct {
	poll.Socket
	listener *listener
	overflow *overflow // beneath TLS, from the login on

	started bool         // the first read has dealt with the PROXY header, or its absence
	client  net.Addr     // from the PROXY header
	unread  []byte       // what arrived with that header, or was read ahead
	ahead   atomic.Int64 // its part of Server.readAhead

	linger atomic.Bool // the next Close first lets the client read what was sent
	closed atomic.Bool
}

func (s *socket) Read(p []byte) (int, error) {
	switch {
	case !s.started:
		s.started = true
		return s.readFirst(p)
	case len(s.unread) > 0:
		n := copy(p, s.unread)
		if s.unread = s.unread[n:]; len(s.unread) == 0 {
			s.unread = nil // frees the buffer
			s.holdAhead(0)
		}
		return n, nil
	default:
		return s.Socket.Read(p)
	}
}

func (s *socket) Write(p []byte) (int, error) {
	if s.overflow != nil {
		return s.overflow.Write(p)
	}
	return s.Socket.Write(p)
}

// readAhead moves what arrives within quietTime into memory, and reports whether
// that was the end. The next read meets any error again.
func (s *socket) readAhead() (ended bool) {
	free := maxTotalReadAhead - s.listener.server.readAhead.Load() + s.ahead.Load()
	limit := min(maxReadAhead, free/8)
	room := limit - int64(len(s.unread))
	if room <= 0 {
		return false
	}
	s.holdAhead(limit) // first, as other sockets read ahead at the same time
	s.StartWaiting()
	defer s.StopWaiting()
	_ = s.SetReadDeadline(time.Now().Add(quietTime)) // fails only if the read does
	more, err := io.ReadAll(io.LimitReader(s.Socket, room))
	_ = s.SetReadDeadline(time.Time{}) // the connection sets its own before it reads
	s.unread = append(s.unread, more...)
	s.holdAhead(int64(len(s.unread)))
	return int64(len(more)) < room && !os.IsTimeout(err)
}

// holdAhead sets the socket's part of the server's total. A closed socket has none.
func (s *socket) holdAhead(bytes int64) {
	total := &s.listener.server.readAhead
	total.Add(bytes - s.ahead.Swap(bytes))
	if s.closed.Load() {
		total.Add(-s.ahead.Swap(0))
	}
}

// RemoteAddr is the client's address, also behind a trusted proxy.
func (s *socket) RemoteAddr() net.Addr {
	if s.client != nil {
		return s.client
	}
	return s.Socket.RemoteAddr()
}

// Close can be called again to cut a lingering Close short.
func (s *socket) Close() error {
	server := s.listener.server
	if !s.closed.Swap(true) {
		server.sockets.Add(-1)
		s.holdAhead(0)
	}
	if s.linger.Swap(false) {
		// These have a count of their own, so that a refused client keeps no other out.
		if server.lingering.Add(1) <= int64(server.limits.MaxConnections) && s.CloseWrite() == nil {
			s.discardInput()
		}
		server.lingering.Add(-1)
	}
	return s.Socket.Close()
}

// discardInput reads until the client closes or falls silent. Closing with unread
// input would reset the connection, and the client would lose our last packet.
func (s *socket) discardInput() {
	s.StartWaiting()
	scrap := make([]byte, 2<<10)
	for {
		_ = s.SetReadDeadline(time.Now().Add(quietTime)) // fails only if the read does
		if _, err := s.Socket.Read(scrap); err != nil {
			return
		}
	}
}
