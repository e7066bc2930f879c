package server

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// closeTime bounds closing, for a peer that has stopped reading or keeps sending.
const closeTime = time.Second

var (
	errInternal  = mqtt.Errorf(mqtt.UnspecifiedError, "internal error")
	errKeepAlive = mqtt.Errorf(mqtt.KeepAliveTimeout, "nothing arrived within the keep-alive time")
)

// connection is one client's, from its first byte to its last.
type connection struct {
	server   *Server
	endpoint *Endpoint
	stream   net.Conn  // the packets: WebSocket, TLS or the socket itself
	secure   *tls.Conn // nil without TLS
	socket   *socket

	// The handshake sets these.
	version       mqtt.Version
	readTimeout   time.Duration // from the keep-alive; 0 is none
	maxPacketSize int           // the client's
	client        *guard.Client

	mu      sync.Mutex // other goroutines need it for session and stopped
	session *delivery.Conn
	stopped error // why interrupt was called
}

func (c *connection) serve() {
	log := c.server.log
	defer c.close()
	defer func() { log.Panic(recover()) }()

	reader := mqtt.NewReader(c, min(c.server.limits.MaxPacketSize, maxConnectSize))
	if err := c.handshake(reader); err != nil {
		return
	}
	reader.Limit, reader.Version = c.server.limits.MaxPacketSize, c.version
	if expires := c.client.Expires; !expires.IsZero() {
		defer time.AfterFunc(time.Until(expires), func() { c.interrupt(errExpired) }).Stop()
	}
	cause := errInternal
	defer func() { c.session.Detach(cause) }()
	cause = c.readPackets(reader)

	if errors.Is(cause, errRevoked) {
		_ = c.session.Disconnect(new(mqtt.Disconnect)) // its will goes with its login; this cannot fail
	}
	_, ours := errors.AsType[*mqtt.Error](cause)
	c.socket.linger.Store(ours)
	if ours && !errors.Is(cause, errShuttingDown) {
		log.Warn(c.client.Name+"\x00"+cause.Error(), "client disconnected",
			"requester", c.client.Name, "client_id", c.client.ClientID, "address", c.stream.RemoteAddr(), "reason", cause)
	}
}

// close ends each layer in its own way: a Close frame, TLS's alert, and then the socket.
func (c *connection) close() {
	defer time.AfterFunc(closeTime, c.abort).Stop()
	_ = c.stream.Close()
}

func (c *connection) abort() {
	c.socket.linger.Store(false)
	_ = c.socket.Close()
}

// Read feeds the packet reader, which calls it only after every packet that has
// arrived is handled. So it first sends what those packets caused, in one batch.
func (c *connection) Read(p []byte) (int, error) {
	if c.session == nil {
		return c.stream.Read(p)
	}
	if err := c.session.Flush(); err != nil {
		return 0, err
	}
	if c.readTimeout > 0 {
		_ = c.stream.SetReadDeadline(time.Now().Add(c.readTimeout)) // fails only if the read does
	}
	if err := c.session.Interrupted(); err != nil { // the line above may have undone its deadline
		return 0, err
	}
	return c.stream.Read(p)
}

// readPackets runs until the connection ends, and says why.
func (c *connection) readPackets(reader *mqtt.Reader) error {
	for {
		frame, err := reader.Next()
		if cause := c.session.Interrupted(); cause != nil {
			return cause
		}
		if err == nil {
			err = c.handle(frame)
		}
		if err == nil {
			continue
		}
		if os.IsTimeout(err) { // [MQTT-3.1.2-22]
			return errKeepAlive
		}
		return err
	}
}

func (c *connection) handle(f mqtt.Frame) error {
	switch f.Type() {
	case mqtt.TypePublish:
		var p mqtt.Publish
		if err := p.Decode(f, c.version); err != nil {
			return err
		}
		if err := p.Properties.CheckText(); err != nil {
			return err
		}
		return c.session.Publish(&p)
	case mqtt.TypePuback, mqtt.TypePubrec, mqtt.TypePubrel, mqtt.TypePubcomp:
		id, code, err := mqtt.DecodeAck(f, c.version)
		if err == nil {
			c.session.Acknowledged(f.Type(), id, code)
		}
		return err
	case mqtt.TypeSubscribe, mqtt.TypeUnsubscribe:
		return c.handleSubscriptions(f)
	case mqtt.TypePingreq:
		if len(f.Body) > 0 {
			return mqtt.Errorf(mqtt.MalformedPacket, "malformed PINGREQ")
		}
		c.session.Ping()
		return nil
	case mqtt.TypeDisconnect:
		return c.handleDisconnect(f)
	default:
		return mqtt.Errorf(mqtt.ProtocolError, "a client may not send a packet of type %d here", f.Type())
	}
}

func (c *connection) handleSubscriptions(f mqtt.Frame) error {
	id, list, err := mqtt.DecodeSubscriptions(f, c.version)
	if err != nil {
		return err
	}
	// Before any of it takes effect. An UNSUBACK is as long as a SUBACK.
	if err := c.checkFits("list of reason codes", mqtt.EncodeSuback(c.version, mqtt.TypeSuback, id, make([]mqtt.Code, len(list)))); err != nil {
		return err
	}
	if f.Type() == mqtt.TypeSubscribe {
		return c.session.Subscribe(id, list)
	}
	c.session.Unsubscribe(id, list)
	return nil
}

// checkFits ends a connection that needs an answer which it cannot take [MQTT-3.1.2-24].
func (c *connection) checkFits(what string, answer []byte) error {
	if len(answer) > c.maxPacketSize {
		return mqtt.Errorf(mqtt.PacketTooLarge, "the %s would be larger than the client's Maximum Packet Size", what)
	}
	return nil
}

func (c *connection) handleDisconnect(f mqtt.Frame) error {
	var d mqtt.Disconnect
	if err := d.Decode(f, c.version); err != nil {
		return err
	}
	if err := c.session.Disconnect(&d); err != nil {
		return err
	}
	return io.EOF
}

// interrupt ends the connection from another goroutine.
func (c *connection) interrupt(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopped = cause
	if c.session != nil {
		c.session.Interrupt(cause)
	} else {
		c.abort()
	}
}
