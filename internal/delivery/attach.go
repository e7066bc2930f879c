package delivery

import (
	"errors"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// closingTime is how long an ending connection has for its last packets.
const closingTime = time.Second

var errTakenOver = mqtt.Errorf(mqtt.SessionTakenOver, "another connection took over the session")

// Attach gives a client that has logged in its session, and sends it connack
// with the session's details filled in. The caller must Detach.
func (h *Hub) Attach(socket Socket, client *guard.Client, hello *mqtt.Connect, connack mqtt.Connack) (*Conn, error) {
	c := &Conn{
		hub: h, client: client,
		version: hello.Version, bridge: hello.Bridge, purpose: hello.Purpose,
		receiveMaximum: min(hello.ReceiveMaximum, h.limits.MaxInflight), maxPacketSize: hello.MaxPacketSize,
		sentAliases: mqtt.Aliases{Max: hello.TopicAliases}, since: time.Now(),
	}
	c.wire = wire{socket: socket, open: true}
	c.keepAlive = time.Duration(hello.KeepAlive) * time.Second
	for {
		previous, will, err := h.tryAttach(c, hello, connack)
		will.publish()
		if err != nil {
			return nil, err
		}
		if previous == nil {
			return c, nil
		}
		// Waiting until the previous connection has handled its last packet keeps the order.
		if err := previous.letFinish(); err != nil {
			return nil, err
		}
		previous.Interrupt(errTakenOver) // [MQTT-3.1.4-3]
		previous.await(nil, previous.isDetached)
	}
}

// tryAttach attaches c, or returns the connection that is in its way. It also returns
// the will of a session that had to make room.
func (h *Hub) tryAttach(c *Conn, hello *mqtt.Connect, connack mqtt.Connack) (previous *Conn, will dueWill, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	key, user := sessionKey{c.client.Name, c.client.ClientID}, c.client.User()
	s := h.sessions[key]
	if s == nil || s.conn == nil { // a takeover adds no connection
		if err := h.checkConnections(user); err != nil {
			return nil, will, err
		}
	}
	if s != nil {
		if previous, will = s.makeWay(hello.CleanStart); previous != nil {
			return previous, will, nil
		}
	}
	replaced := s != nil && h.sessions[key] == nil
	connack.SessionPresent = s != nil && !replaced
	switch {
	case connack.SessionPresent:
	case hello.SessionExpiry == 0:
		s = h.newSession(key, user, 0)
	default:
		// Starting afresh takes no more than the client had.
		if err := h.checkSessions(user); err != nil && (!replaced || !s.durable()) {
			return nil, will, err
		}
		s = h.newSession(key, user, h.lastNumber+1)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.join(c, hello)
	if s.expiry != hello.SessionExpiry {
		connack.SessionExpiry = max(s.expiry, time.Second)
	}
	// A session that goes on needs nothing new on disk, so it can drain a full one.
	c.reply(connack.Encode(c.version), replaced || s.durable() && !connack.SessionPresent)
	return nil, will, nil
}

// makeWay readies the session for a new connection. If it still has one, it returns that instead.
func (s *session) makeWay(cleanStart bool) (previous *Conn, will dueWill) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.conn != nil:
		previous = s.conn
	case cleanStart || time.Since(s.left) >= s.expiry: // [MQTT-3.1.2-4]
		will = s.end()
	case s.will != nil && time.Since(s.left) >= s.will.Delay:
		will = s.takeWill()
	}
	return previous, will
}

func (s *session) join(c *Conn, hello *mqtt.Connect) {
	s.stopTimers() // a delayed will is off [MQTT-3.1.3-9]
	c.session = s
	s.conn, s.left, s.will, s.expiry = c, time.Time{}, hello.Will, s.hub.capExpiry(hello.SessionExpiry)
	s.client.Store(c.client)
	s.listening.Store(true)
	s.hub.counters.connections.Add(1)
	s.user.connections++
	s.save()
}

// Disconnect takes note of the client's DISCONNECT. Detach follows.
func (c *Conn) Disconnect(d *mqtt.Disconnect) error {
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if d.SessionExpiry != nil {
		if s.expiry == 0 && *d.SessionExpiry > 0 {
			return mqtt.Errorf(mqtt.ProtocolError, "DISCONNECT cannot give a session an expiry that CONNECT did not")
		}
		s.expiry = c.hub.capExpiry(*d.SessionExpiry)
	}
	if !d.KeepWill {
		s.will = nil
	}
	return nil
}

// Detach takes the connection off its session, and writes its last packets to
// the socket. If cause is an *mqtt.Error, the client is told.
func (c *Conn) Detach(cause error) {
	defer c.drain()
	defer c.announce(func() { c.detached = true })
	c.closeBatch()
	c.leave(cause).publish()
}

func (c *Conn) isDetached() bool { return c.detached }

func (c *Conn) leave(cause error) dueWill {
	h, s := c.hub, c.session
	h.mu.Lock()
	defer h.mu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if reason, ok := errors.AsType[*mqtt.Error](cause); ok {
		c.reply(mqtt.AppendDisconnect(nil, c.version, reason.Code), false)
	}
	c.open = false
	c.startWriter()
	h.counters.connections.Add(-1)
	s.user.connections--
	s.conn, s.left = nil, time.Now()
	s.listening.Store(false)
	if s.expiry == 0 || !s.durable() {
		return s.end()
	}
	var will dueWill
	if s.will != nil && s.will.Delay == 0 {
		will = s.takeWill()
	}
	s.rewind()
	s.save()
	s.startTimers()
	return will
}
