package bench

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"strings"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
)

// The first bytes of MQTT 3.1.1 packets.
const (
	connectPacket    = 0x10
	connackPacket    = 0x20
	publishPacket    = 0x30 // with the QoS in bits 1 and 2
	pubackPacket     = 0x40
	subscribePacket  = 0x82
	subackPacket     = 0x90
	disconnectPacket = 0xE0
)

// patience is how long the broker may be silent while it owes something.
var patience = 10 * time.Second

var defaultPorts = map[string]string{"tcp": "1883", "tls": "8883", "ws": "80", "wss": "443"}

func parseAddress(address string) (*url.URL, error) {
	spelled := address
	if !strings.Contains(address, "://") {
		spelled = "tcp://" + address
	}
	u, err := url.Parse(spelled)
	if err == nil && u.User != nil {
		return nil, errors.New("the address holds a login; give the name and password separately")
	}
	if err != nil || u.Host == "" || defaultPorts[u.Scheme] == "" {
		return nil, fmt.Errorf("address %q is neither host:port nor a tcp://, tls://, ws:// or wss:// URL", address)
	}
	u.Host = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPorts[u.Scheme]))
	return u, nil
}

func (t Target) open(ctx context.Context) (net.Conn, error) {
	u, err := parseAddress(t.Address)
	if err != nil {
		return nil, err
	}
	dialer := &net.Dialer{Timeout: patience}
	switch u.Scheme {
	case "tcp":
		return dialer.DialContext(ctx, "tcp", u.Host)
	case "tls":
		return (&tls.Dialer{NetDialer: dialer, Config: t.TLS}).DialContext(ctx, "tcp", u.Host)
	default:
		return paho.NewWebsocket(u.String(), t.TLS, patience, nil, nil)
	}
}

// A conn is a logged-in connection. Packets are read in place from its buffer.
type conn struct {
	net.Conn
	buffer []byte
	unread []byte // the part of buffer that is not yet parsed
	behind bool   // the last read was so large that more is likely to wait
}

// dial logs in with a clean session, and subscribes unless filter is empty.
func (t Target) dial(ctx context.Context, login Login, filter string, qos, bufferSize int) (*conn, error) {
	socket, err := t.open(ctx)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	c := &conn{Conn: socket, buffer: make([]byte, bufferSize)}
	err = c.logIn(login)
	if err == nil && filter != "" {
		err = c.subscribe(filter, qos)
	}
	if err != nil {
		_ = c.Close()
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return c, nil
}

func (c *conn) logIn(login Login) error {
	const level, cleanSession, hasUser, hasPassword = 4, 0x02, 0x80, 0x40
	flags, fields := byte(cleanSession), appendString(nil, "bench"+rand.Text()[:16])
	if login.User != "" {
		flags, fields = flags|hasUser, appendString(fields, login.User)
		if login.Password != "" {
			flags, fields = flags|hasPassword, appendString(fields, login.Password)
		}
	}
	// The longest keep-alive, 18 hours, spares the pings.
	body := append(append(appendString(nil, "MQTT"), level, flags, 0xFF, 0xFF), fields...)
	code, err := c.ask(connectPacket, body, connackPacket)
	switch {
	case err != nil:
		return fmt.Errorf("logging in: %w", err)
	case code == 0:
		return nil
	case login.User == "" && (code == 4 || code == 5):
		return errors.New("the broker refuses anonymous clients; give a user name and password")
	case code == 4 || code == 5:
		return fmt.Errorf("the broker refused the name or password of %q", login.User)
	default:
		return fmt.Errorf("the broker refused the connection with return code %d", code)
	}
}

func (c *conn) subscribe(filter string, qos int) error {
	code, err := c.ask(subscribePacket, append(appendString([]byte{0, 1}, filter), byte(qos)), subackPacket)
	if err != nil {
		return fmt.Errorf("subscribing: %w", err)
	}
	if int(code) != qos {
		return fmt.Errorf("the broker did not grant QoS %d on %s (return code 0x%02X)", qos, filter, code)
	}
	return nil
}

// ask sends a packet and returns the return code, which is the last byte of the answer.
func (c *conn) ask(kind byte, body []byte, answerKind byte) (byte, error) {
	if _, err := c.Write(append(appendHeader(nil, kind, len(body)), body...)); err != nil {
		return 0, err
	}
	kind, body, err := c.await()
	if err != nil {
		return 0, err
	}
	if kind != answerKind || len(body) == 0 {
		return 0, errNotMQTT
	}
	return body[len(body)-1], nil
}

var errNotMQTT = errors.New("the answer is not MQTT 3.1.1")

// await returns the next packet, waiting for it no longer than patience.
func (c *conn) await() (kind byte, body []byte, err error) {
	_ = c.SetReadDeadline(time.Now().Add(patience)) // A broken connection fails the read.
	defer func() { _ = c.SetReadDeadline(time.Time{}) }()
	for {
		if kind, body, ok := c.next(); ok {
			return kind, body, nil
		}
		if err := c.fill(); err != nil {
			return 0, nil, err
		}
	}
}

// next returns a packet if a whole one is in the buffer. The body is valid until fill.
func (c *conn) next() (kind byte, body []byte, ok bool) {
	if len(c.unread) < 2 {
		return 0, nil, false
	}
	length, digits := binary.Uvarint(c.unread[1:])
	if digits <= 0 || length > uint64(len(c.unread)-1-digits) {
		return 0, nil, false
	}
	end := 1 + digits + int(length)
	kind, body, c.unread = c.unread[0], c.unread[1+digits:end], c.unread[end:]
	return kind, body, true
}

// fill waits for more bytes.
func (c *conn) fill() error {
	kept := copy(c.buffer, c.unread)
	if kept == len(c.buffer) {
		return errNotMQTT
	}
	n, err := c.Read(c.buffer[kept:])
	c.unread, c.behind = c.buffer[:kept+n], n > len(c.buffer)/2
	switch {
	case n > 0:
		return nil
	case errors.Is(err, io.EOF):
		return errors.New("the broker closed the connection")
	default:
		return err
	}
}

// hangUp says goodbye if it can, and closes the connection.
func (c *conn) hangUp() {
	// A broker that has stopped reading must not hold this up.
	defer time.AfterFunc(100*time.Millisecond, func() { _ = c.Close() }).Stop()
	_, _ = c.Write([]byte{disconnectPacket, 0})
	_ = c.Close()
}

func appendHeader(b []byte, kind byte, length int) []byte {
	return binary.AppendUvarint(append(b, kind), uint64(length))
}

func appendString(b []byte, s string) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(s))), s...)
}

// splitPublish takes a PUBLISH apart. The id is empty at QoS 0.
func splitPublish(body []byte, qos int) (topic, id, payload []byte, ok bool) {
	if len(body) < 2 {
		return nil, nil, nil, false
	}
	idAt := 2 + int(binary.BigEndian.Uint16(body))
	payloadAt := idAt + 2*qos
	if payloadAt > len(body) {
		return nil, nil, nil, false
	}
	return body[2:idAt], body[idAt:payloadAt], body[payloadAt:], true
}
