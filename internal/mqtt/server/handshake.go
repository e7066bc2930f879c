package server

import (
	"crypto/rand"
	"errors"
	"io"
	"net/netip"
	"os"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const (
	maxConnectSize    = 256 << 10 // the memory that a client can take before it has logged in
	maxClientIDLength = 1024
)

var (
	errRevoked   = mqtt.Errorf(mqtt.NotAuthorized, "its password or certificate is no longer valid")
	errExpired   = mqtt.Errorf(mqtt.MaximumConnectTime, "its token has expired")
	errAnonymous = mqtt.Errorf(mqtt.NotAuthorized, "it has no login, and allow_anonymous is off for this listener")
)

// handshake reads the CONNECT and answers it.
func (c *connection) handshake() error {
	deadline := time.Now().Add(c.server.limits.ConnectTimeout)
	_ = c.stream.SetDeadline(deadline) // fails only if the read does
	var hello mqtt.Connect
	frame, err := c.reader.Next()
	if err == nil {
		err = hello.Decode(frame)
	}
	if err == nil {
		_ = c.stream.SetDeadline(time.Time{})
		err = c.admit(&hello)
	}
	if err != nil {
		c.refuse(&hello, err)
	}
	return err
}

func (c *connection) admit(hello *mqtt.Connect) error {
	limits := &c.server.limits
	connack := mqtt.Connack{ReceiveMaximum: limits.MaxInflight, MaxPacketSize: limits.MaxPacketSize, TopicAliases: delivery.TopicAliases}
	if len(hello.ClientID) > maxClientIDLength {
		return mqtt.Errorf(mqtt.ClientIDNotValid, "the client id is longer than %d bytes", maxClientIDLength)
	}
	if hello.ClientID == "" { // [MQTT-3.1.3-6]
		hello.ClientID = "auto-" + rand.Text()
		connack.AssignedID = hello.ClientID
	}
	if limit := limits.MaxKeepalive; limit > 0 && (hello.KeepAlive == 0 || int(hello.KeepAlive) > limit) {
		if hello.Version < mqtt.V5 {
			return mqtt.Errorf(mqtt.ClientIDNotValid, "its keep-alive is above limits.max_keepalive, which MQTT 3 has no way to tell it")
		}
		hello.KeepAlive = uint16(limit) //nolint:gosec // checked with the configuration
		connack.KeepAlive = hello.KeepAlive
	}
	c.version, c.readTimeout = hello.Version, time.Duration(hello.KeepAlive)*time.Second*3/2
	c.maxPacketSize = hello.MaxPacketSize
	if err := c.checkConnackFits(hello, connack); err != nil {
		return err
	}

	client, err := c.logIn(hello)
	if err != nil {
		return err
	}
	if !c.server.guard.AllowsPurpose(client, hello.Purpose) {
		return mqtt.Errorf(mqtt.NotAuthorized, "the stated purpose is not listed for this requester")
	}
	if hello.Will != nil {
		if err := c.server.hub.CheckTopic(hello.Will.Message.Topic); err != nil {
			return mqtt.Errorf(mqtt.TopicNameInvalid, "will topic: %v", err)
		}
		if err := hello.Will.Message.Properties.CheckText(); err != nil {
			return err
		}
		if hello.Will.Purpose == "" {
			hello.Will.Purpose = hello.Purpose
		}
	}
	return c.attach(client, hello, connack)
}

// checkConnackFits settles all acknowledgements but SUBACK and UNSUBACK: the others are shorter.
func (c *connection) checkConnackFits(hello *mqtt.Connect, connack mqtt.Connack) error {
	if limit := c.server.limits.MaxSessionExpiry; limit > 0 && hello.SessionExpiry > limit {
		connack.SessionExpiry = limit // as the hub will state it
	}
	return c.checkFits("CONNACK", connack.Encode(hello.Version))
}

func (c *connection) logIn(hello *mqtt.Connect) (*guard.Client, error) {
	address, _ := netip.ParseAddrPort(c.stream.RemoteAddr().String())
	who := eval.Client{ClientID: hello.ClientID, IP: address.Addr().Unmap().WithZone(""), TLS: c.secure != nil}
	if !c.endpoint.Certificates.IdentifiesClients() {
		client, err := c.server.guard.Authenticate(who, hello.Username, hello.Password)
		if err == nil && client.Name == "" && !c.endpoint.AllowAnonymous { // the guard admits it if any listener does
			return nil, errAnonymous
		}
		return client, err
	}
	var err error
	if who.Name, err = c.endpoint.Certificates.Identify(c.secure.ConnectionState().PeerCertificates); err != nil {
		return nil, mqtt.Errorf(mqtt.NotAuthorized, "%v", err)
	}
	return &guard.Client{Client: who}, nil
}

// attach takes the session, and may have to wait for its previous connection to end.
// A reload or a shutdown in that time finds no session here, so it checks for both afterwards.
func (c *connection) attach(client *guard.Client, hello *mqtt.Connect, connack mqtt.Connack) error {
	session, err := c.server.hub.Attach(c.output(), client, hello, connack)
	if err != nil {
		return err
	}
	c.mu.Lock()
	c.client, c.session = client, session
	if c.stopped != nil {
		session.Interrupt(c.stopped)
	}
	c.mu.Unlock()
	c.recheck()
	return nil
}

func (c *connection) loginHolds() bool {
	if !c.endpoint.Certificates.IdentifiesClients() {
		return c.server.guard.StillAdmits(c.client)
	}
	_, err := c.endpoint.Certificates.Identify(c.secure.ConnectionState().PeerCertificates)
	return err == nil
}

func (c *connection) recheck() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session != nil && !c.loginHolds() {
		c.session.Interrupt(errRevoked)
	}
}

func (c *connection) refuse(hello *mqtt.Connect, cause error) {
	switch {
	case errors.Is(cause, io.EOF): // a health check, or a port scan
		return
	case os.IsTimeout(cause):
		cause = errors.New("no CONNECT arrived within limits.connect_timeout")
	}
	// A name that is not an account may be a password in the wrong field.
	name := hello.Username
	if !c.server.guard.Knows(name) {
		name = ""
	}
	c.server.log.Warn(name+"\x00"+cause.Error(), "connection refused", "requester", name, "address", c.stream.RemoteAddr(), "reason", cause)
	if reason, ok := errors.AsType[*mqtt.Error](cause); ok {
		if packet := hello.Refusal(reason.Code); packet != nil {
			_, _ = c.stream.Write(packet) // a first, small write does not block
			c.socket.linger.Store(true)
		}
	}
}
