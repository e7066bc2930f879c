package delivery

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"net/netip"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// The journal's keys. Numbers are big-endian, so a session sorts before its parts
// and its queue sorts in order. Filters are hashed as they can outgrow a key.
//
//	r number                    retainedRecord
//	r SHA-256(topic)            the same, for a topic that has had one since data format 1
//	s number                    sessionRecord
//	s number f SHA-256(filter)  subscriptionRecord
//	s number i packet-id        empty: a QoS 2 message was received
//	s number q seq              itemRecord
//
// Values are CBOR maps. Released field numbers are never reused.
const (
	retainedTag     = 'r'
	sessionTag      = 's'
	subscriptionTag = 'f'
	receivedTag     = 'i'
	itemTag         = 'q'

	sessionKeyLength  = 1 + 8
	numberedKeyLength = 1 + 8 // of a retained message
)

type messageRecord struct {
	Topic           string      `cbor:"1,keyasint"`
	Payload         []byte      `cbor:"2,keyasint,omitempty"`
	QoS             byte        `cbor:"3,keyasint,omitempty"`
	Retain          bool        `cbor:"4,keyasint,omitempty"`
	Time            int64       `cbor:"5,keyasint,omitempty"` // Unix nanoseconds, as all times here
	Expires         int64       `cbor:"6,keyasint,omitempty"`
	UTF8            bool        `cbor:"7,keyasint,omitempty"`
	ContentType     string      `cbor:"8,keyasint,omitempty"`
	ResponseTopic   string      `cbor:"9,keyasint,omitempty"`
	CorrelationData []byte      `cbor:"10,keyasint,omitempty"`
	User            [][2]string `cbor:"11,keyasint,omitempty"`
}

type retainedRecord struct {
	Message *messageRecord `cbor:"1,keyasint"`
	Sender  uint64         `cbor:"2,keyasint,omitempty"`
	IsValue bool           `cbor:"3,keyasint,omitempty"` // context.db may lack it
	originRecord
}

// originRecord is part of retainedRecord and of itemRecord since data format 2.
type originRecord struct {
	Owner   string `cbor:"20,keyasint,omitempty"`
	Writer  []byte `cbor:"21,keyasint,omitempty"`
	Cleared []byte `cbor:"22,keyasint,omitempty"`
}

func recordOrigin(o stored.Origin) originRecord {
	return originRecord{o.Owner, []byte(o.Writer), []byte(o.Cleared)}
}

type sessionRecord struct {
	Requester   string        `cbor:"1,keyasint,omitempty"`
	ClientID    string        `cbor:"2,keyasint,omitempty"`
	IP          netip.Addr    `cbor:"3,keyasint"`
	TLS         bool          `cbor:"4,keyasint,omitempty"`
	Login       string        `cbor:"5,keyasint,omitempty"`
	Expiry      time.Duration `cbor:"6,keyasint,omitempty"`
	Left        int64         `cbor:"7,keyasint,omitempty"`
	FirstUnsent uint64        `cbor:"8,keyasint,omitempty"`
	Will        *willRecord   `cbor:"9,keyasint,omitempty"`
	DeviceOwner string        `cbor:"10,keyasint,omitempty"` // who is charged, even once the login is revoked
}

type willRecord struct {
	Message  *messageRecord `cbor:"1,keyasint"`
	Delay    time.Duration  `cbor:"2,keyasint,omitempty"`
	Lifetime time.Duration  `cbor:"3,keyasint,omitempty"`
	Purpose  string         `cbor:"4,keyasint,omitempty"`
}

type subscriptionRecord struct {
	Filter            string              `cbor:"1,keyasint"`
	QoS               byte                `cbor:"2,keyasint,omitempty"`
	NoLocal           bool                `cbor:"3,keyasint,omitempty"`
	RetainAsPublished bool                `cbor:"4,keyasint,omitempty"`
	RetainHandling    mqtt.RetainHandling `cbor:"5,keyasint,omitempty"`
	Identifier        int                 `cbor:"6,keyasint,omitempty"`
	Purpose           string              `cbor:"7,keyasint,omitempty"`
}

type itemRecord struct {
	Original        *messageRecord `cbor:"1,keyasint,omitempty"` // absent once released
	Allowed         *messageRecord `cbor:"2,keyasint,omitempty"` // absent if it is the original
	Constraints     string         `cbor:"3,keyasint,omitempty"`
	Purpose         string         `cbor:"4,keyasint,omitempty"`
	Filter          string         `cbor:"5,keyasint,omitempty"`
	QoS             byte           `cbor:"6,keyasint,omitempty"`
	Retain          bool           `cbor:"7,keyasint,omitempty"`
	SubscriptionIDs []int          `cbor:"8,keyasint,omitempty"`
	ClearsErased    bool           `cbor:"9,keyasint,omitempty"`
	originRecord
}

func encode[T any](record *T) []byte {
	data, err := cbor.Marshal(record)
	if err != nil {
		panic(err) // the record types hold nothing that CBOR cannot
	}
	return data
}

func hashed(text string) []byte {
	sum := sha256.Sum256([]byte(text))
	return sum[:]
}

func (r *retainedMessage) recordKey() string {
	if r.number == 0 {
		return string(retainedTag) + string(hashed(r.topic))
	}
	return string(binary.BigEndian.AppendUint64(append(make([]byte, 0, numberedKeyLength), retainedTag), r.number))
}

func (s *session) recordKey(suffix ...byte) string {
	key := append(make([]byte, 0, 48), sessionTag)
	return string(append(binary.BigEndian.AppendUint64(key, s.number), suffix...))
}

func (s *session) subscriptionKey(filter string) string {
	return s.recordKey(append([]byte{subscriptionTag}, hashed(filter)...)...)
}

func (s *session) receivedKey(id uint16) string {
	return s.recordKey(binary.BigEndian.AppendUint16([]byte{receivedTag}, id)...)
}

func (s *session) itemKey(seq uint64) string {
	return s.recordKey(binary.BigEndian.AppendUint64(append(make([]byte, 0, 9), itemTag), seq)...)
}

// save journals the session's own record. It is locked, as for the two below.
func (s *session) save() {
	if !s.durable() {
		return
	}
	client := s.client.Load()
	record := sessionRecord{
		Requester: s.key.requester, ClientID: s.key.clientID, IP: client.IP, TLS: client.TLS, Login: client.Login,
		Expiry: s.expiry, Left: unixNano(s.left), FirstUnsent: math.MaxUint64,
	}
	if client.Device != nil {
		record.DeviceOwner = s.user.name
	}
	if !s.left.IsZero() {
		record.FirstUnsent = s.firstUnsent()
	}
	if w := s.will; w != nil {
		record.Will = &willRecord{Message: recordMessage(&w.Message), Delay: w.Delay, Lifetime: w.Lifetime, Purpose: w.Purpose}
	}
	s.hub.journal.Put(s.recordKey(), encode(&record))
}

func (s *session) saveSubscription(sub *subscription) {
	if s.durable() {
		record := subscriptionRecord(sub.Subscription)
		s.hub.journal.Put(s.subscriptionKey(sub.Filter), encode(&record))
		s.subscribed = s.hub.journal.Tail()
	}
}

func (s *session) saveItem(it *item) {
	record := itemRecord{QoS: it.QoS}
	if !it.released {
		record = itemRecord{
			Original: recordMessage(it.Original), Constraints: it.Constraints, Purpose: it.Purpose, Filter: it.Filter,
			QoS: it.QoS, Retain: it.Retain, SubscriptionIDs: it.SubscriptionIDs, ClearsErased: it.clearsErased,
			originRecord: recordOrigin(it.Origin),
		}
		if it.Allowed != it.Original {
			record.Allowed = recordMessage(it.Allowed)
		}
	}
	s.hub.journal.Put(s.itemKey(it.seq), encode(&record))
}

func encodeRetained(r *retainedMessage) []byte {
	from := r.source.Value()
	return encode(&retainedRecord{Message: recordMessage(r.message()), Sender: from.sender, IsValue: r.isValue, originRecord: recordOrigin(from.Origin)})
}

func recordMessage(m *mqtt.Message) *messageRecord {
	r := &messageRecord{Topic: m.Topic, Payload: m.Payload, QoS: m.QoS, Retain: m.Retain, Time: unixNano(m.Time), Expires: unixNano(m.Expires)}
	if p := m.Properties; p != nil {
		r.UTF8, r.ContentType, r.ResponseTopic, r.CorrelationData = p.UTF8, p.ContentType, p.ResponseTopic, p.CorrelationData
		for _, u := range p.User {
			r.User = append(r.User, [2]string{u.Key, u.Val})
		}
	}
	return r
}

func unixNano(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixNano()
}
