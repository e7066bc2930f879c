package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/gorilla/websocket"
)

// Address is where a broker listens. It never holds credentials.
type Address struct {
	url       url.URL
	secure    bool
	webSocket bool
}

var schemes = map[string]struct {
	port              string
	secure, webSocket bool
}{
	"tcp": {"1883", false, false}, "mqtt": {"1883", false, false},
	"tls": {"8883", true, false}, "mqtts": {"8883", true, false}, "ssl": {"8883", true, false},
	"ws": {"", false, true}, "wss": {"", true, true},
}

// ParseAddress reads a URL. Its errors do not quote it, as it may hold a secret.
func ParseAddress(text string) (Address, error) {
	u, err := url.Parse(text)
	if err != nil {
		return Address{}, errors.New("not a URL such as tcp://host:1883")
	}
	scheme, known := schemes[u.Scheme]
	switch {
	case !known || u.Hostname() == "":
		return Address{}, errors.New("a URL starts with tcp://, tls://, ws:// or wss://, and a host")
	case u.User != nil:
		return Address{}, errors.New("credentials belong in username and password, not in the URL")
	case u.Port() == "" && !scheme.webSocket:
		u.Host = net.JoinHostPort(u.Hostname(), scheme.port)
	}
	return Address{url: *u, secure: scheme.secure, webSocket: scheme.webSocket}, nil
}

// String leaves out the query, where some services take a token.
func (a Address) String() string { return a.url.Scheme + "://" + a.url.Host + a.url.EscapedPath() }

// Secure reports whether the connection uses TLS.
func (a Address) Secure() bool { return a.secure }

// dial returns the stream of MQTT bytes and the socket below it. Deadlines and
// closing go to the socket, where they are safe from any goroutine and never block.
func (a Address) dial(ctx context.Context, config *tls.Config) (io.ReadWriter, net.Conn, error) {
	if a.webSocket {
		return a.dialWebSocket(ctx, config)
	}
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", a.url.Host)
	if err != nil || !a.secure {
		return socket, socket, err
	}
	config = config.Clone()
	config.ServerName = a.url.Hostname()
	stream := tls.Client(socket, config)
	if err := stream.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return stream, socket, nil
}

func (a Address) dialWebSocket(ctx context.Context, config *tls.Config) (io.ReadWriter, net.Conn, error) {
	var socket net.Conn
	stop := func() bool { return false }
	defer func() { stop() }()
	dialer := websocket.Dialer{
		Proxy:           http.ProxyFromEnvironment,
		TLSClientConfig: config,
		Subprotocols:    []string{"mqtt"},
		WriteBufferSize: chunkSize,
		NetDialContext: func(ctx context.Context, network, address string) (_ net.Conn, err error) {
			if socket, err = new(net.Dialer).DialContext(ctx, network, address); err == nil {
				stop = context.AfterFunc(ctx, func() { _ = socket.Close() })
			}
			return socket, err
		},
	}
	conn, response, err := dialer.DialContext(ctx, a.url.String(), nil)
	if response != nil {
		_ = response.Body.Close()
	}
	switch {
	case err == nil:
		return &frames{conn: conn}, socket, nil
	case response != nil:
		return nil, nil, fmt.Errorf("WebSocket handshake: HTTP status %d", response.StatusCode)
	default:
		return nil, nil, fmt.Errorf("WebSocket handshake: %w", err)
	}
}

// frames reads and writes binary WebSocket messages as one stream.
type frames struct {
	conn    *websocket.Conn
	current io.Reader
}

func (f *frames) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil {
		if f.current == nil {
			if _, f.current, err = f.conn.NextReader(); err != nil {
				return 0, err
			}
		}
		if n, err = f.current.Read(p); errors.Is(err, io.EOF) {
			f.current, err = nil, nil
		}
	}
	return n, err
}

func (f *frames) Write(p []byte) (int, error) {
	// The library replaces the socket's write deadline with its own.
	_ = f.conn.SetWriteDeadline(time.Now().Add(keepAlive))
	if err := f.conn.WriteMessage(websocket.BinaryMessage, p); err != nil {
		return 0, err
	}
	return len(p), nil
}
