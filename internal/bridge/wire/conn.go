package wire

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"
)

const (
	keepAlive      = 30 * time.Second
	connectTimeout = 10 * time.Second
	// farewell is how long a connection that is ending may take for its last bytes.
	farewell      = time.Second
	chunkSize     = 32 << 10
	largestPacket = 1<<28 + 4
)

var (
	// ErrClosed says that the broker ended the connection without a word.
	ErrClosed = errors.New("the broker closed the connection")
	// ErrSilent says that the broker stopped answering.
	ErrSilent = errors.New("the broker does not answer")

	errNotMQTT = errors.New("the answer is not MQTT; check the URL's scheme and port")
)

// Terms are what the broker said when it accepted the connection.
type Terms struct {
	SessionPresent bool
	ReceiveMaximum int
	MaxQoS         byte
	Retains        bool
	KeepAlive      time.Duration
	maxPacketSize  int
}

func defaultTerms(sessionPresent bool) Terms {
	return Terms{
		SessionPresent: sessionPresent, ReceiveMaximum: 65535, MaxQoS: 2, Retains: true,
		KeepAlive: keepAlive, maxPacketSize: largestPacket,
	}
}

// Conn is an accepted connection. One goroutine reads; any may send. The caller
// sends something within each Terms.KeepAlive that makes the broker answer.
type Conn struct {
	Terms
	Level Level

	socket  net.Conn
	codec   codec
	in      *bufio.Reader
	maxRead int
	out     *writer
}

// Dial connects and logs in. A refusal wraps its Code. Read will not take the
// payload of a packet above maxRead bytes.
func Dial(ctx context.Context, a Address, config *tls.Config, login Login, maxRead int) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	stream, socket, err := a.dial(ctx, config)
	if err != nil {
		return nil, err
	}
	c := &Conn{Level: login.Level, socket: socket, codec: mqtt311{}, maxRead: maxRead}
	if login.Level == MQTT5 {
		c.codec = mqtt5{}
	}
	c.in = bufio.NewReaderSize(patientReader{stream, socket}, 2*chunkSize)

	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	err = c.logIn(stream, login)
	if !stop() {
		err = ErrSilent
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	c.out = startWriter(stream, socket)
	return c, nil
}

func (c *Conn) logIn(stream io.Writer, login Login) error {
	w := bufio.NewWriter(stream)
	if err := c.codec.writeConnect(w, login); err != nil {
		return err
	}
	// A broker that hung up has left its reason, if any, for the read to find.
	_ = w.Flush()
	h, err := c.peekHeader()
	if err != nil {
		return err
	}
	if h.kind() != connack || h.body > chunkSize {
		return errNotMQTT
	}
	decoder := c.codec
	if h.body == 2 { // a broker without MQTT 5 refuses in its own format
		decoder = mqtt311{}
	}
	var code Code
	if c.Terms, code, err = decoder.readConnack(c.in); err != nil {
		return err
	}
	if code != 0 {
		return fmt.Errorf("the broker refused the connection: %w", code)
	}
	return nil
}

// Close sends what is waiting and a DISCONNECT, if the broker still takes them.
// It ends a Read or Send that is under way.
func (c *Conn) Close() {
	timer := time.AfterFunc(farewell, func() { _ = c.socket.Close() })
	defer timer.Stop()
	c.out.close([]byte{byte(Disconnect) << 4, 0})
	_ = c.socket.Close()
}

// patientReader gives up only when no byte at all arrives, so that a large
// message can take its time on a slow line.
type patientReader struct {
	stream io.Reader
	socket net.Conn
}

func extendReadDeadline(socket net.Conn) {
	_ = socket.SetReadDeadline(time.Now().Add(keepAlive * 3 / 2))
}

func (r patientReader) Read(p []byte) (int, error) {
	extendReadDeadline(r.socket)
	n, err := r.stream.Read(p)
	var op *net.OpError
	var timeout net.Error
	switch {
	case err == nil:
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, net.ErrClosed),
		errors.As(err, &timeout) && timeout.Timeout():
		err = ErrSilent
	case errors.As(err, &op) && op.Op == "remote error": // a TLS alert, which names its cause
	default:
		err = ErrClosed
	}
	return n, err
}
