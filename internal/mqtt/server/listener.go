package server

import (
	"errors"
	"net"
	"sync/atomic"
	"time"
)

const acceptPause = 100 * time.Millisecond

// limitedListener counts sockets, and turns away those over the limit before
// they cost a handshake. Its Accept fails only when it is closed.
type limitedListener struct {
	net.Listener
	server *Server
}

func (l *limitedListener) Accept() (net.Conn, error) {
	s := l.server
	for {
		socket, err := l.Listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return nil, err
		case err != nil: // out of file descriptors, most likely
			s.log.Error("", "cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
		case s.sockets.Add(1) > int64(s.limits.MaxConnections):
			s.sockets.Add(-1)
			s.log.Warn("", "connection refused: limits.max_connections is reached", "address", socket.RemoteAddr())
			_ = socket.Close()
		default:
			return quicken(&countedSocket{Conn: socket, count: &s.sockets}), nil
		}
	}
}

type countedSocket struct {
	net.Conn
	count  *atomic.Int64
	closed atomic.Bool
}

func (c *countedSocket) Close() error {
	if !c.closed.Swap(true) {
		c.count.Add(-1)
	}
	return c.Conn.Close()
}
