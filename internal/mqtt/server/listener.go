package server

import (
	"crypto/tls"
	"errors"
	"net"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt/poll"
)

const acceptPause = 100 * time.Millisecond

// listener accepts the sockets of one endpoint.
type listener struct {
	net.Listener
	Endpoint
	server *Server
	tls    *tls.Config // one for all connections, as it holds the keys of session tickets
}

// Accept returns a *socket, or a *tls.Conn on top of one. It turns away sockets over
// the limit before they cost a handshake, and fails only when the listener is closed.
func (l *listener) Accept() (net.Conn, error) {
	s := l.server
	for {
		accepted, err := l.acceptTCP()
		switch {
		case errors.Is(err, net.ErrClosed):
			return nil, err
		case err != nil: // out of file descriptors, most likely
			s.log.Error("", "cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
		case s.sockets.Add(1) > int64(s.limits.MaxConnections):
			s.log.Warn("", "connection refused: limits.max_connections is reached", "address", accepted.RemoteAddr())
			_ = accepted.Close()
		case l.tls != nil:
			return tls.Server(accepted, l.tls), nil
		default:
			return accepted, nil
		}
	}
}

func (l *listener) acceptTCP() (*socket, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	tcp, _ := conn.(*net.TCPConn)
	if l.WebSocket { // its library cannot take up a read again in the middle of a frame
		return &socket{Socket: poll.Waiting(tcp), listener: l}, nil
	}
	adopted, err := l.server.loop.Adopt(tcp)
	if err != nil {
		return nil, err
	}
	return &socket{Socket: adopted, listener: l}, nil
}

func (l *listener) serve() {
	for {
		accepted, err := l.Accept()
		if err != nil {
			return
		}
		l.server.start(l.newConnection(accepted, accepted))
	}
}

// newConnection takes what Accept returned, and the stream of packets on top of that.
func (l *listener) newConnection(accepted, stream net.Conn) *connection {
	c := &connection{server: l.server, endpoint: &l.Endpoint, stream: stream}
	if c.secure, _ = accepted.(*tls.Conn); c.secure != nil {
		accepted = c.secure.NetConn()
	}
	c.socket, _ = accepted.(*socket)
	return c
}
