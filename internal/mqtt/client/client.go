// Package client connects to another broker: the transport, the login, and packets
// in one form for MQTT 5 and 3.1.1. [Dial] gives packets, and [Open] bare bytes.
//
// The session is left to the caller. Client libraries keep that state to themselves,
// while the bridge has to choose packet identifiers and tie each acknowledgement to
// a disk commit.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const (
	connectTimeout = 10 * time.Second
	// closeTime is how long a connection that is ending may take for its last bytes.
	closeTime      = time.Second
	largestConnack = 32 << 10
)

var (
	// ErrClosed says that the broker ended the connection without giving a reason.
	ErrClosed = errors.New("the broker closed the connection")
	// ErrSilent says that the broker stopped answering.
	ErrSilent = errors.New("the broker does not answer")

	errNotMQTT = errors.New("the answer is not MQTT; check the URL's scheme and port")
)

// CodeError is a reason code that a broker gave, for callers to wrap and match.
type CodeError mqtt.Code

func (e CodeError) Error() string { return mqtt.Code(e).Text() }

// Stream is a connection on which the broker has accepted the login. Nothing after
// the CONNACK has been read.
type Stream struct {
	net.Conn
	Terms mqtt.Terms

	// socket is beneath TLS and WebSocket. Closing it never blocks, and ends any read or write.
	socket net.Conn
}

// Open connects and logs in. A refusal wraps a CodeError. A nil config trusts the
// system's authorities.
func Open(ctx context.Context, a Address, config *tls.Config, login *mqtt.Connect) (*Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	stream, socket, err := a.dial(ctx, config)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	// A broker that hung up has left its reason, if any, for the read to find.
	_, _ = stream.Write(login.Encode())
	terms, err := readConnack(stream)
	if !stop() {
		err = ErrSilent
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	return &Stream{Conn: stream, Terms: terms, socket: socket}, nil
}

func readConnack(stream io.Reader) (mqtt.Terms, error) {
	f, err := mqtt.NewReader(byteByByte{stream}, largestConnack).Next()
	if _, malformed := errors.AsType[*mqtt.Error](err); malformed {
		return mqtt.Terms{}, errNotMQTT
	}
	if err != nil {
		return mqtt.Terms{}, readError(err)
	}
	terms, code, err := mqtt.DecodeConnack(f)
	switch {
	case err != nil:
		return mqtt.Terms{}, errNotMQTT
	case code.Failed():
		return mqtt.Terms{}, fmt.Errorf("the broker refused the connection: %w", CodeError(code))
	}
	return terms, nil
}

// byteByByte keeps a reader from taking more than one packet.
type byteByByte struct{ stream io.Reader }

func (b byteByByte) Read(p []byte) (int, error) { return b.stream.Read(p[:1]) }

// readError reduces the ways in which a read fails to those that callers tell apart.
func readError(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" {
		return err // a TLS alert, which names its cause
	}
	if os.IsTimeout(err) || errors.Is(err, net.ErrClosed) {
		return ErrSilent
	}
	return ErrClosed
}

// Close ends the connection without a DISCONNECT, and within closeTime.
func (s *Stream) Close() error {
	defer s.closeIn(closeTime).Stop()
	return s.Conn.Close()
}

// Disconnect sends a DISCONNECT, if the broker takes it in time, and closes the connection.
func (s *Stream) Disconnect(within time.Duration) {
	defer s.closeIn(within).Stop()
	_, _ = s.Write(mqtt.NormalDisconnect)
	_ = s.Conn.Close()
}

func (s *Stream) closeIn(delay time.Duration) *time.Timer {
	return time.AfterFunc(delay, func() { _ = s.socket.Close() })
}
