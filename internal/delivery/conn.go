package delivery

import (
	"cmp"
	"errors"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// TopicAliases is how many topic aliases a client may define.
const TopicAliases = 64

// Conn is a connection that is attached to a session. Interrupt, Interrupted and
// Client are for any goroutine; the rest is for the one that reads the socket.
type Conn struct {
	hub     *Hub
	session *session
	client  *guard.Client
	wire
	slowdown

	version        mqtt.Version
	bridge         bool
	purpose        string // as stated on CONNECT
	receiveMaximum int
	maxPacketSize  int
	sentAliases    mqtt.Aliases // the session's lock guards them
	since          time.Time

	batch          *batch // nil between Flush and the next message
	lastTopicEntry *topicEntry
	lastTopic      string // spares the check and the copy when a topic repeats
	aliases        map[uint16]string
	unreleased     int // QoS 2 messages of this connection that await their PUBREL

	cause    atomic.Pointer[error]
	detached bool // the session's lock guards it
}

// Interrupt stops deliveries to the client at once, and makes its read fail.
func (c *Conn) Interrupt(cause error) {
	if c.cause.CompareAndSwap(nil, &cause) {
		// A TLS or WebSocket read may have to write, and then waits behind a stalled writer.
		time.AfterFunc(closingTime, c.giveUpWriting)
	}
	c.announce(func() { c.open = false })
	_ = c.socket.SetReadDeadline(time.Unix(1, 0))
}

// Interrupted returns the cause of the first Interrupt, or nil.
func (c *Conn) Interrupted() error {
	if cause := c.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

func (c *Conn) isInterrupted() bool { return c.Interrupted() != nil }

// Publish handles a PUBLISH, acknowledgement included.
func (c *Conn) Publish(p *mqtt.Publish) error {
	name, err := c.topicOf(p)
	if err != nil {
		return err
	}
	if perSecond := c.hub.limits.PerUser.MessagesPerSecond; perSecond > 0 {
		if err := c.awaitTurn(perSecond); err != nil {
			return err
		}
	}
	b := c.openBatch()
	b.touchedDisk = false
	m := &b.incoming
	*m = mqtt.Message{Topic: name, Payload: p.Payload, QoS: p.QoS, Retain: p.Retain, Time: b.clock(), Properties: p.Properties}
	if p.Lifetime > 0 {
		m.Expires = m.Time.Add(p.Lifetime)
	}
	purpose := p.Purpose
	if purpose == "" {
		purpose = c.purpose
	}
	switch p.QoS {
	case 0:
		b.publish(m, purpose, unacknowledged)
		return nil
	case 1:
		return c.acknowledge(mqtt.TypePuback, p.ID, b.publish(m, purpose, refusable))
	default:
		return c.publishOnce(m, purpose, p.ID)
	}
}

func (c *Conn) topicOf(p *mqtt.Publish) (string, error) {
	if p.Alias > TopicAliases {
		return "", mqtt.Errorf(mqtt.TopicAliasInvalid, "topic alias %d is above the maximum of %d", p.Alias, TopicAliases)
	}
	if len(p.Topic) == 0 {
		name, ok := c.aliases[p.Alias]
		if !ok {
			return "", mqtt.Errorf(mqtt.ProtocolError, "a PUBLISH has neither a topic nor a known alias")
		}
		return name, nil
	}
	if string(p.Topic) != c.lastTopic && !c.recallTopic(p.Topic) {
		name := string(p.Topic)
		if err := c.hub.CheckTopic(name); err != nil {
			if p.Retain && len(p.Payload) == 0 {
				// What was stored under laxer rules can still be cleared.
				if _, stored := c.hub.retained.Get(name); stored {
					return name, nil
				}
			}
			return "", mqtt.Errorf(mqtt.TopicNameInvalid, "%v", err)
		}
		c.lastTopic = name
	}
	if p.Alias != 0 {
		if c.aliases == nil {
			c.aliases = map[uint16]string{}
		}
		c.aliases[p.Alias] = c.lastTopic
	}
	return c.lastTopic, nil
}

// recallTopic makes a cached topic the last one, which spares the check and the copy too.
func (c *Conn) recallTopic(name []byte) bool {
	e := c.hub.topics.find(name)
	if e == nil || !e.valid {
		return false
	}
	c.lastTopic, c.openBatch().lastTopicEntry = e.topic.Name, e
	return true
}

var errTooDeep = errors.New("a topic has more levels than limits.max_topic_levels")

// CheckTopic says why no one may publish to name, or returns nil.
func (h *Hub) CheckTopic(name string) error { return h.checkTopic(name, topic.CheckName) }

func (h *Hub) checkTopic(s string, check func(string) error) error {
	if topic.Levels(s) > h.limits.MaxTopicLevels {
		return errTooDeep
	}
	return cmp.Or(check(s), mqtt.CheckText(s))
}

// publishOnce handles QoS 2: the message goes out now, and its id is remembered
// until PUBREL [MQTT-4.3.3-10].
func (c *Conn) publishOnce(m *mqtt.Message, purpose string, id uint16) error {
	s := c.session
	code := mqtt.Success
	c.batch.touchedDisk = s.durable()
	switch {
	case s.hasReceived(id):
	case c.version == mqtt.V5 && c.unreleased >= c.hub.limits.MaxInflight:
		return mqtt.Errorf(mqtt.ReceiveMaximumExceeded, "more than %d messages are unfinished", c.unreleased)
	default:
		publish := func() {
			if code = c.batch.publish(m, purpose, refusable); !code.Failed() {
				s.receive(id)
				c.unreleased++
			}
		}
		if s.durable() {
			c.hub.journal.Atomically(publish) // a crash keeps both the id and the deliveries, or neither
		} else {
			publish()
		}
	}
	return c.acknowledge(mqtt.TypePubrec, id, code)
}

func (s *session) hasReceived(id uint16) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.received[id]
}

func (s *session) receive(id uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.received == nil {
		s.received = map[uint16]bool{}
	}
	s.received[id] = true
	if s.durable() {
		s.hub.journal.Put(s.receivedKey(id), nil)
	}
}

// release forgets a packet id. The session is locked.
func (s *session) release(id uint16) {
	delete(s.received, id)
	if s.durable() {
		s.hub.journal.Delete(s.receivedKey(id))
	}
}

// acknowledge answers a PUBLISH, as soon as what it changed is on disk.
func (c *Conn) acknowledge(t mqtt.Type, id uint16, code mqtt.Code) error {
	// MQTT 3 can only refuse by hanging up. A denial is final, so that one is acknowledged.
	if code == mqtt.ServerUnavailable || code == mqtt.QuotaExceeded && c.version < mqtt.V5 {
		return mqtt.Errorf(mqtt.QuotaExceeded, "a message could not be stored")
	}
	var ack [5]byte
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	c.reply(mqtt.AppendAck(ack[:0], c.version, t, id, code), c.batch.touchedDisk)
	return nil
}

// Acknowledged handles a PUBACK, PUBREC, PUBREL or PUBCOMP.
func (c *Conn) Acknowledged(t mqtt.Type, id uint16, code mqtt.Code) {
	c.needsFlush() // there may be room for waiting messages now
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if t == mqtt.TypePubrel {
		code = mqtt.PacketIDNotFound
		if s.received[id] {
			code, c.unreleased = mqtt.Success, max(c.unreleased-1, 0)
			s.release(id)
		}
		c.reply(mqtt.AppendAck(nil, c.version, mqtt.TypePubcomp, id, code), s.durable())
		return
	}
	f := s.flightWithID(id)
	switch {
	case f == nil:
		// An answer to a PUBLISH that is about to be sent again must not release it.
		if t == mqtt.TypePubrec && !code.Failed() && !s.resending() {
			c.reply(mqtt.AppendAck(nil, c.version, mqtt.TypePubrel, id, mqtt.PacketIDNotFound), false)
		}
	case t == mqtt.TypePubrec && f.qos == 2 && !code.Failed():
		c.sendRelease(f)
	case t == mqtt.TypePuback && f.qos == 1, t == mqtt.TypePubrec && f.qos == 2, t == mqtt.TypePubcomp && f.released:
		s.finish(f)
	}
}

// Ping answers a PINGREQ.
func (c *Conn) Ping() {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	c.reply(mqtt.Pingresp, false)
}
