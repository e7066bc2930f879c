package server

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/pires/go-proxyproto"
)

var (
	errUnexpectedHeader = errors.New("it starts with a PROXY header, but its address is not in this listener's trusted_proxies")
	errMissingHeader    = errors.New("its address is in trusted_proxies, but it does not start with a PROXY header")
)

// readFirst is a socket's first read. A trusted proxy must say there who its
// client is, and no one else may.
func (s *socket) readFirst(p []byte) (int, error) {
	peer, _ := s.Socket.RemoteAddr().(*net.TCPAddr)
	if s.listener.TrustedProxies.Contains(peer.AddrPort().Addr()) {
		if err := s.readProxyHeader(); err != nil {
			return 0, s.refuse(err)
		}
		return s.Read(p)
	}
	n, err := s.Read(p)
	if bytes.HasPrefix(p[:n], proxyproto.SIGV1) || bytes.HasPrefix(p[:n], proxyproto.SIGV2) {
		return 0, s.refuse(errUnexpectedHeader)
	}
	return n, err
}

func (s *socket) readProxyHeader() error {
	input := bufio.NewReader(s.Socket)
	if _, err := input.Peek(1); err != nil {
		return err
	}
	header, err := proxyproto.Read(input)
	switch {
	case errors.Is(err, proxyproto.ErrNoProxyProtocol):
		return errMissingHeader
	case err != nil:
		return fmt.Errorf("its PROXY header is not valid: %w", err)
	}
	// A header without a client, as in a health check, leaves the proxy's own address.
	if client, _, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
		s.client = client
	}
	s.unread, _ = input.Peek(input.Buffered())
	return nil
}

// refuse logs the cause here, since the HTTP server beneath WebSocket would drop it.
// To the layers above, the peer has simply left.
func (s *socket) refuse(cause error) error {
	if !errors.Is(cause, io.EOF) && !errors.Is(cause, net.ErrClosed) {
		s.listener.server.log.Warn("PROXY "+s.listener.Address, "connection refused", "address", s.RemoteAddr(), "reason", cause)
	}
	_ = s.Close() // so that no later read takes what follows for a client's own
	return io.EOF
}
