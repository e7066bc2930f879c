package testkit

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	paho3 "github.com/eclipse/paho.mqtt.golang"
)

// A Version is an MQTT protocol version, spelled as mosquitto_pub's -V takes it.
type Version string

// The protocol versions.
const (
	MQTT31  Version = "31"
	MQTT311 Version = "311"
	MQTT5   Version = "5"
)

// Options say how a client connects. The zero value is an anonymous MQTT 5 client with a clean session.
type Options struct {
	User       string
	Password   string  // default: Password(User)
	ClientID   string  // default: a random one
	Version    Version // default: MQTT5
	Persistent bool    // resume the session, and keep it after the connection
	TLS        *tls.Config
	WebSocket  bool
	Will       *Message
	Properties map[string]string // user properties of an MQTT 5 CONNECT
}

// A Message is sent or received by a Client.
type Message struct {
	Topic      string
	Payload    string
	QoS        byte
	Retain     bool
	Properties map[string]string // MQTT 5 user properties
}

// A Client is a paho client of any version. It does not reconnect, and is closed when the test ends.
type Client struct {
	t       testing.TB
	conn    net.Conn
	session session

	mu     sync.Mutex
	inbox  []Message
	wake   chan struct{}
	closed chan struct{}
}

// A session hides which paho library a Client uses.
type session interface {
	publish(m Message) error
	subscribe(filter string, qos byte) error
	unsubscribe(filter string) error
	disconnect()
}

// Connect is Dial that fails the test on an error.
func Connect(t testing.TB, address string, o Options) *Client {
	t.Helper()
	c, err := Dial(t, address, o)
	if err != nil {
		t.Fatalf("connecting to %s as %q: %v", address, o.User, err)
	}
	return c
}

// Dial connects to the broker at host:port.
func Dial(t testing.TB, address string, o Options) (*Client, error) {
	conn, err := open(address, o)
	if err != nil {
		return nil, err
	}
	if o.User != "" {
		o.Password = cmp.Or(o.Password, Password(o.User))
	}
	o.ClientID = cmp.Or(o.ClientID, rand.Text()[:16])
	c := &Client{t: t, conn: conn, wake: make(chan struct{}, 1), closed: make(chan struct{})}
	connect := connect5
	if o.Version == MQTT31 || o.Version == MQTT311 {
		connect = connect3
	}
	if c.session, err = connect(conn, o, c.receive, sync.OnceFunc(func() { close(c.closed) })); err != nil {
		_ = conn.Close()
		return nil, err
	}
	t.Cleanup(c.Drop)
	return c, nil
}

func open(address string, o Options) (net.Conn, error) {
	switch {
	case o.WebSocket && o.TLS != nil:
		return paho3.NewWebsocket("wss://"+address, o.TLS, Patience, nil, nil)
	case o.WebSocket:
		return paho3.NewWebsocket("ws://"+address, nil, Patience, nil, nil)
	case o.TLS != nil:
		return tls.DialWithDialer(&net.Dialer{Timeout: Patience}, "tcp", address, o.TLS)
	default:
		return net.DialTimeout("tcp", address, Patience)
	}
}

// Send publishes a message and, at QoS 1 and 2, waits for the broker's answer.
// Under MQTT 5 a refusal is an error.
func (c *Client) Send(m Message) error { return c.session.publish(m) }

// Publish sends a message at QoS 1, and fails the test on an error.
func (c *Client) Publish(topic, payload string) {
	c.t.Helper()
	must(c.t, c.Send(Message{Topic: topic, Payload: payload, QoS: 1}))
}

// Retain is Publish with the retain flag.
func (c *Client) Retain(topic, payload string) {
	c.t.Helper()
	must(c.t, c.Send(Message{Topic: topic, Payload: payload, QoS: 1, Retain: true}))
}

// TrySubscribe subscribes at the given QoS. A refusal is an error.
func (c *Client) TrySubscribe(filter string, qos byte) error { return c.session.subscribe(filter, qos) }

// Subscribe subscribes at QoS 2, so that messages keep their own QoS, and fails the test on an error.
func (c *Client) Subscribe(filters ...string) *Client {
	c.t.Helper()
	for _, filter := range filters {
		must(c.t, c.TrySubscribe(filter, 2))
	}
	return c
}

// Unsubscribe ends a subscription, and fails the test on an error.
func (c *Client) Unsubscribe(filter string) {
	c.t.Helper()
	must(c.t, c.session.unsubscribe(filter))
}

func (c *Client) receive(m Message) {
	c.mu.Lock()
	c.inbox = append(c.inbox, m)
	c.mu.Unlock()
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// Poll returns the next message if one arrives in time.
func (c *Client) Poll(wait time.Duration) (Message, bool) {
	timeout := time.After(wait)
	for {
		c.mu.Lock()
		if len(c.inbox) > 0 {
			m := c.inbox[0]
			c.inbox = c.inbox[1:]
			c.mu.Unlock()
			return m, true
		}
		c.mu.Unlock()
		select {
		case <-c.wake:
		case <-timeout:
			return Message{}, false
		}
	}
}

// Next returns the next message, and fails the test if none comes.
func (c *Client) Next() Message {
	c.t.Helper()
	m, ok := c.Poll(Patience)
	if !ok {
		c.t.Fatal("no message arrived")
	}
	return m
}

// Expect fails the test unless the next message has this topic and payload.
// To show that a message was withheld, publish one that is not, and expect that.
func (c *Client) Expect(topic, payload string) Message {
	c.t.Helper()
	m := c.Next()
	if m.Topic != topic || m.Payload != payload {
		c.t.Fatalf("received %s %s\nexpected %s %s", m.Topic, strings.ToValidUTF8(m.Payload, "?"), topic, payload)
	}
	return m
}

// WaitClosed returns once the broker has ended the connection, and fails the test if it does not.
func (c *Client) WaitClosed() {
	c.t.Helper()
	select {
	case <-c.closed:
	case <-time.After(Patience):
		c.t.Fatal("the connection stayed open")
	}
}

// Close says goodbye with DISCONNECT.
func (c *Client) Close() { c.session.disconnect() }

// Drop cuts the connection without a DISCONNECT, so that the will fires.
func (c *Client) Drop() { _ = c.conn.Close() }
