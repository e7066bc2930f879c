package hooks

import (
	"crypto/rand"
	"crypto/tls"
	"net/netip"
	"sync"
	"time"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// session is the hook's side of one of mochi's sessions, and lasts as long.
type session struct {
	id, user string

	// Guarded by the hook's lock.
	subscriptions map[string]*subscription // by the filter as the client wrote it
	delayedWill   *delayedWill

	// Changing these takes both the hook's lock and the session's.
	conn  *connection // the latest, even if it has ended
	ended bool

	mu sync.Mutex
	outbox
}

// connection is a client that has logged in.
type connection struct {
	cl      *mochi.Client
	who     *guard.Client
	session *session
	purpose string // as stated on CONNECT
	will    *packets.Packet
	delay   time.Duration // of the will

	// Guarded by the session's lock.
	granted []grantedSubscription // they await their retained messages
	sender
}

// identify says who a client is. Only the program itself is inline and has no name.
func identify(cl *mochi.Client) *guard.Client {
	address, _ := netip.ParseAddrPort(cl.Net.Remote)
	_, secure := cl.Net.Conn.(*tls.Conn)
	who := eval.Client{Name: string(cl.Properties.Username), ClientID: cl.ID, IP: address.Addr().Unmap().WithZone(""), TLS: secure}
	return &guard.Client{Client: who, Trusted: cl.Net.Inline && who.Name == ""}
}

// connectionOf returns nil for a client that the program made itself.
func (h *Hook) connectionOf(cl *mochi.Client) *connection {
	found, _ := h.connections.Load(cl)
	c, _ := found.(*connection)
	return c
}

// OnSessionEstablish gives a client that has logged in its session, or refuses it.
func (h *Hook) OnSessionEstablish(cl *mochi.Client, pk packets.Packet) {
	h.restore() // mochi lets clients in before OnStarted
	c := &connection{cl: cl, who: identify(cl), purpose: statedPurpose(&pk.Properties, "")}
	c.takeOverWill(&pk)
	switch {
	case !h.engine.Guard.AllowsPurpose(c.who, c.purpose):
		h.refuse(c, "the stated purpose is not listed for this requester")
	case c.will != nil && topic.CheckName(cl.Properties.Will.TopicName) != nil:
		h.refuse(c, "the will's topic is not valid")
	default:
		if will, ok := h.join(c); ok {
			h.publishWill(will)
		} else {
			h.refuse(c, "the client id belongs to another user's session")
		}
	}
}

// refuse ends a connection after its login, which mochi has no way to do: it goes
// on to inherit or wipe the session of the client's id. So the client gets an id
// that nobody has, in a session that expires at once.
func (h *Hook) refuse(c *connection, reason string) {
	cl, code := c.cl, packets.ErrNotAuthorized
	h.log.Warn(c.who.Name+reason, "connection refused", "requester", c.who.Name, "client_id", cl.ID, "reason", reason)
	if cl.Properties.ProtocolVersion < 5 {
		code = packets.Err3NotAuthorized
	}
	_ = cl.WritePacket(packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Connack}, ReasonCode: code.Code}) // it ends either way
	cl.Stop(code)
	cl.ID = ownClientID + rand.Text()
	cl.Properties = mochi.ClientProperties{ProtocolVersion: 5, Props: packets.Properties{SessionExpiryIntervalFlag: true}}
}

// join makes c its session's connection, unless the session is another user's:
// mochi compares only client ids. It returns the will of a session that c ends.
func (h *Hook) join(c *connection) (due *delayedWill, ok bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if existing, found := h.server.Clients.Get(c.cl.ID); found && existing.Net.Inline {
		return nil, false
	}
	s := h.sessions[c.cl.ID]
	if s != nil {
		if s.user != c.who.Name {
			return nil, false
		}
		previous := s.conn.cl
		if previous.Net.Conn != nil { // or mochi's DISCONNECT would wait behind a stalled write
			_ = previous.Net.Conn.SetWriteDeadline(time.Now().Add(time.Second))
		}
		if c.cl.Properties.Clean || previous.Properties.Clean && previous.Properties.ProtocolVersion < 5 {
			due, s = h.end(s), nil
		}
	}
	if s == nil {
		s = h.newSession(c)
	}
	s.takeDelayedWill() // it is off [MQTT-3.1.3-9]
	s.mu.Lock()
	defer s.mu.Unlock()
	s.suspend()
	s.conn, c.session = c, s
	return due, true
}

// newSession registers a session for c. The hook is locked.
func (h *Hook) newSession(c *connection) *session {
	c.session = &session{id: c.cl.ID, user: c.who.Name, conn: c, subscriptions: map[string]*subscription{}, outbox: outbox{hook: h}}
	h.sessions[c.cl.ID] = c.session
	return c.session
}

// OnSessionEstablished starts sending, now that the client has its CONNACK.
func (h *Hook) OnSessionEstablished(cl *mochi.Client, _ packets.Packet) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	s := h.sessions[cl.ID]
	if s == nil || s.conn.cl != cl {
		cl.Stop(packets.ErrSessionTakenOver)
		return
	}
	h.connections.Store(cl, s.conn)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conn.open = true
	s.sendWaiting()
}

// OnDisconnect keeps the session's messages for its next connection, or ends it.
func (h *Hook) OnDisconnect(cl *mochi.Client, _ error, expire bool) {
	h.connections.Delete(cl)
	h.publishWill(h.leave(cl, expire))
}

// OnClientExpired ends a session whose client has stayed away.
func (h *Hook) OnClientExpired(cl *mochi.Client) { h.publishWill(h.leave(cl, true)) }

func (h *Hook) leave(cl *mochi.Client, ends bool) (due *delayedWill) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.sessions[cl.ID]
	switch {
	case s == nil || s.conn.cl != cl: // another connection has taken over
		return nil
	case ends:
		return h.end(s)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.suspend()
	return nil
}

// end forgets a session, and returns its will if that was still waiting. The hook is locked.
func (h *Hook) end(s *session) (due *delayedWill) {
	delete(h.sessions, s.id)
	for filter := range s.subscriptions {
		h.unsubscribe(s, filter)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.suspend()
	s.discardIf(func(*item) bool { return true })
	s.ended = true
	return s.takeDelayedWill()
}
