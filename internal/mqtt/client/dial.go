package client

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"

	gorilla "github.com/gorilla/websocket"

	"github.com/mqttguard/mqttguard/internal/mqtt/websocket"
)

// dial returns the stream of MQTT bytes, and the TCP socket beneath it.
func (a Address) dial(ctx context.Context, config *tls.Config) (stream, socket net.Conn, err error) {
	if config == nil {
		config = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if a.scheme.WebSocket {
		return a.dialWebSocket(ctx, config)
	}
	socket, err = new(net.Dialer).DialContext(ctx, "tcp", a.url.Host)
	if err != nil || !a.scheme.Secure {
		return socket, socket, err
	}
	if config.ServerName == "" {
		config = config.Clone()
		config.ServerName = a.url.Hostname()
	}
	secure := tls.Client(socket, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return secure, socket, nil
}

func (a Address) dialWebSocket(ctx context.Context, config *tls.Config) (stream, socket net.Conn, err error) {
	stop := func() bool { return false }
	defer func() { stop() }()
	dialer := gorilla.Dialer{
		Proxy:           http.ProxyFromEnvironment,
		TLSClientConfig: config,
		Subprotocols:    []string{"mqtt"},
		WriteBufferSize: chunkSize,
		NetDialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			dialled, err := new(net.Dialer).DialContext(ctx, network, address)
			if err == nil {
				socket, stop = dialled, context.AfterFunc(ctx, func() { _ = dialled.Close() })
			}
			return dialled, err
		},
	}
	ws, response, err := dialer.DialContext(ctx, a.url.String(), nil)
	if response != nil {
		_ = response.Body.Close()
	}
	switch {
	case err == nil:
		return websocket.NewStream(ws), socket, nil
	case response != nil:
		return nil, nil, fmt.Errorf("WebSocket handshake: HTTP status %d", response.StatusCode)
	default:
		return nil, nil, fmt.Errorf("WebSocket handshake: %w", err)
	}
}
