package server

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/poll"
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
	reader   mqtt.Reader
	starved  bool // the last Read found no input

	// The handshake sets these.
	version       mqtt.Version
	readTimeout   time.Duration // from the keep-alive; 0 is none
	maxPacketSize int           // the client's
	client        *guard.Client
	expiry        *time.Timer // of its token, if it has one

	mu      sync.Mutex // other goroutines need it for session and stopped
	session *delivery.Conn
	stopped error // why interrupt was called
}

// begin runs on a new goroutine, as a login may wait for the client, a password hash or a takeover.
func (c *connection) begin() {
	if !c.logsIn() {
		c.end(errInternal)
		return
	}
	c.reader.Limit, c.reader.Version = c.server.limits.MaxPacketSize, c.version
	if expires := c.client.Expires; !expires.IsZero() {
		c.expiry = time.AfterFunc(time.Until(expires), func() { c.interrupt(errExpired) })
	}
	c.socket.StopWaiting()
	c.Resume()
}

func (c *connection) logsIn() bool {
	defer func() { c.server.log.Panic(recover()) }()
	c.reader = *mqtt.NewReader(c, min(c.server.limits.MaxPacketSize, maxConnectSize))
	return c.handshake() == nil
}

// Resume handles packets until the socket is parked or the connection is over.
func (c *connection) Resume() {
	for {
		cause := c.readPackets()
		c.reader.Release() // also at the end, which a whole fleet may reach at once
		if cause != nil {
			go c.end(cause) // it waits for the last packets to leave
			return
		}
		if c.socket.Park(c) {
			return // c may be running on another goroutine already
		}
	}
}

// end runs once for each connection.
func (c *connection) end(cause error) {
	log := c.server.log
	defer c.server.forget(c)
	defer c.close()
	defer func() { log.Panic(recover()) }()
	if c.session == nil {
		return
	}
	defer c.session.Detach(cause)
	if c.expiry != nil {
		c.expiry.Stop()
	}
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
	if c.socket.overflow != nil {
		c.socket.overflow.finish()
	}
	_ = c.stream.Close()
}

func (c *connection) abort() {
	c.socket.linger.Store(false)
	_ = c.socket.Close()
}

// Read feeds the packet reader, which calls it only after every packet that has
// arrived is handled. So it first sends what those packets caused, in one batch.
func (c *connection) Read(p []byte) (int, error) {
	if c.session != nil && !c.starved {
		if err := c.finishBatch(); err != nil {
			return 0, err
		}
	}
	n, err := c.stream.Read(p)
	c.starved = n == 0 && errors.Is(err, poll.ErrNoInput)
	return n, err
}

func (c *connection) finishBatch() error {
	if err := c.session.Flush(); err != nil {
		return err
	}
	if c.readTimeout > 0 {
		_ = c.stream.SetReadDeadline(time.Now().Add(c.readTimeout)) // fails only if the read does
	}
	return c.session.Interrupted() // the line above may have undone its deadline
}

// readPackets runs until the input runs dry, or returns why the connection ends.
func (c *connection) readPackets() (cause error) {
	defer func() {
		if c.server.log.Panic(recover()) {
			cause = errInternal
		}
	}()
	for {
		frame, err := c.reader.Next()
		if cause := c.session.Interrupted(); cause != nil {
			return cause
		}
		if err == nil {
			err = c.handle(frame)
		}
		switch {
		case err == nil:
		case c.starved:
			return nil
		case os.IsTimeout(err): // [MQTT-3.1.2-22]
			return errKeepAlive
		default:
			return err
		}
	}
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
