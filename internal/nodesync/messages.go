package nodesync

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/nodesync/records"
)

const (
	// updateRetry is how long a failure to put records in force is left alone, unless more arrive.
	updateRetry = 5 * time.Second
	// ackTime is how long a record that the upstream does not acknowledge holds up the next.
	ackTime        = time.Second
	maxInbox       = 4096
	packetOverhead = 16
)

func (c *connection) handle(p client.Packet) error {
	switch p.Type {
	case mqtt.TypePublish:
		c.receive(p.Message)
	case mqtt.TypePuback:
		if p.Code.Failed() {
			c.limited.Warn("", "the upstream refused a record for other nodes", "reason", p.Code.Text())
		}
		c.ackDue = time.Time{}
		c.publishNext()
	case mqtt.TypeSuback:
		c.suback = &p
	case mqtt.TypePingresp:
		c.pongs++
	case mqtt.TypeDisconnect:
		return fmt.Errorf("the broker ended the connection: %w", client.CodeError(p.Code))
	}
	return nil
}

func (c *connection) receive(m *mqtt.Message) {
	var err error
	switch {
	case !strings.HasPrefix(m.Topic, c.keys.root):
		if len(m.Payload) > 0 && !m.Retain {
			c.otherSecret.Do(func() { c.log.Warn("a node on this upstream has another secret_file; nothing is shared with it") })
		}
	case topic.Match(anyStatus, m.Topic):
		err = c.receiveStatus(m)
	default:
		err = c.receiveRecord(m)
	}
	if err != nil && len(m.Payload) > 0 {
		c.limited.Warn("", "ignored a message on a topic of upstream.sync", "reason", err.Error())
	}
}

func (c *connection) receiveStatus(m *mqtt.Message) error {
	s, err := unseal[status](c.keys, m.Topic, m.Payload)
	switch {
	case err != nil:
	case s.ID != c.status.ID:
		c.nodes.take(s)
	case s.Nonce == c.status.Nonce:
		c.statusBack = true
	}
	return err
}

func (c *connection) receiveRecord(m *mqtt.Message) error {
	record, err := unseal[records.Copy](c.keys, m.Topic, m.Payload)
	if err != nil {
		c.outbox.unusable(m.Topic)
		return err
	}
	c.lastRecord = time.Now()
	if !c.records.Knows(record.ID.Kind) {
		return nil
	}
	c.outbox.seen(m.Topic, record.Fingerprint())
	if c.inbox = append(c.inbox, record); len(c.inbox) >= maxInbox {
		c.update()
	}
	return nil
}

// exchange puts in force what has arrived, and sends what the others lack.
func (c *connection) exchange() {
	c.update()
	c.queue = c.outbox.due(time.Now())
	c.publishNext()
	c.announce()
}

func (c *connection) update() {
	if c.updateErr == nil || len(c.inbox) > 0 || time.Now().After(c.retryUpdate) {
		c.updateErr, c.inbox, c.retryUpdate = c.records.Update(c.inbox...), nil, time.Now().Add(updateRetry)
	}
	if c.updateErr != nil {
		c.endUpToDate()
		c.fail(c.updateErr)
	}
	for _, changed := range c.records.TakeChanged() {
		c.outbox.changed(c.keys.recordTopic(changed.ID), changed)
	}
}

// publishNext keeps to one record at a time, so that one which makes the upstream
// hang up is the only one that has to wait for its next try.
func (c *connection) publishNext() {
	for time.Now().After(c.ackDue) && len(c.queue) > 0 {
		e := c.queue[0]
		if c.queue = c.queue[1:]; e.justSeen || e.upstream == e.fingerprint {
			continue
		}
		e.published(time.Now())
		qos := min(1, c.conn.MaxQoS)
		err := c.publish(e.topic, seal(c.keys, e.topic, e.Copy), qos)
		if errors.Is(err, client.ErrUnsendable) {
			c.limited.Error(e.topic, "a record is too large to reach other nodes", "kind", e.ID.Kind, "owner", e.ID.Key)
		}
		if err == nil && qos > 0 {
			c.ackDue = time.Now().Add(ackTime)
		}
	}
}

// announce publishes our status if it has changed, or is due. At QoS 0, it fills
// no queue that the upstream keeps for an absent subscriber of "#".
func (c *connection) announce() {
	next := c.status
	next.Revision, next.Digests, next.Heard = c.revision(), c.records.Digests(), c.nodes.nonces()
	if next.saysTheSame(&c.status) && time.Since(c.announced) < statusInterval {
		return
	}
	next.Time = max(time.Now().UnixNano(), next.Time+1)
	c.status, c.announced = next, time.Now()
	name := c.keys.statusTopic(next.ID)
	_ = c.publish(name, seal(c.keys, name, next), 0) // of a broken connection, read will tell
}

func (c *connection) publish(name string, payload []byte, qos byte) error {
	if len(name)+len(payload)+packetOverhead > maxMessage {
		return client.ErrUnsendable
	}
	m := &mqtt.Message{Topic: name, Payload: payload, QoS: qos, Retain: true}
	return c.conn.Send(client.Packet{Type: mqtt.TypePublish, ID: c.nextID(), Message: m})
}
