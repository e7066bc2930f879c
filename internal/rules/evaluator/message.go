package evaluator

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
)

// Message is a published message. It remembers its decoded payload and the
// results of constraints, so that all its readers share that work. Once it has
// been used, change it only through Reset, and do not copy it.
type Message struct {
	Topic   *Topic
	Payload []byte
	QoS     byte
	Retain  bool
	Time    time.Time // when it was published

	doc      payload.Doc
	hasDoc   bool
	other    *payload.Doc // in the other format, where an owner has stated one
	cleared  *Message     // whose payload conditions read, if this is a clearing
	side     *sideQuestion
	fields   fieldMemo
	division division
	results  []result
	env      env
	input    constraint.Input

	workspace *constraint.Workspace // nil unless it was lent one
}

// Reset makes m another message and keeps its memory. The payload must not
// change while m is in use. With a nil topic, m lets go of all that it has seen.
func (m *Message) Reset(t *Topic, body []byte, qos byte, retain bool, at time.Time) {
	m.Topic, m.Payload, m.QoS, m.Retain, m.Time = t, body, qos, retain, at
	m.cleared = nil
	if m.hasDoc {
		m.doc.ResetAs(nil, payload.Auto)
		m.fields.forget()
		clear(m.results)
		m.hasDoc, m.other, m.division.by, m.results = false, nil, nil, m.results[:0]
	}
	if m.workspace != nil {
		m.workspace.Rewind()
	}
	if t == nil {
		if m.workspace != nil {
			m.workspace.Release()
		}
		m.env.forget()
		m.input, m.side = constraint.Input{}, nil
	}
}

// Doc returns the payload in the topic's format, decoded when it is first read.
// It is valid until the next Reset.
func (m *Message) Doc() *payload.Doc {
	if !m.hasDoc {
		m.doc.ResetAs(m.Payload, m.Topic.Layout())
		m.hasDoc = true
	}
	return &m.doc
}

// SetCleared says that m, an empty retained message, clears one with this payload.
// m is then decided with that payload, so that those who got the message learn of
// its removal, and no one else. Call it after Reset and before the first decision.
func SetCleared(m *Message, body []byte) {
	m.Doc() // so that Reset forgets the fields that conditions read
	m.cleared = &Message{Topic: m.Topic, Payload: body}
}

// judged returns the payload that a decision goes by.
func (m *Message) judged(required bool) *payload.Doc {
	if m.cleared != nil {
		return m.cleared.docFor(required)
	}
	return m.docFor(required)
}

// docFor returns the payload as a required policy reads it, or any other; see [Topic.formatFor].
func (m *Message) docFor(required bool) *payload.Doc {
	doc := m.Doc()
	if m.Topic.own == nil || m.Topic.formatFor(required) == m.Topic.Layout() {
		return doc
	}
	if m.other == nil {
		m.other = new(payload.Doc)
		m.other.ResetAs(m.Payload, m.Topic.formatFor(required))
	}
	return m.other
}
