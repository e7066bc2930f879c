package delivery

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/fair"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

var errUnknownRecord = errors.New("a record has an unknown form")

// decoder takes whatever encode has written: a packet can hold more user
// properties than the default allows, and the upstream's text is not checked.
var decoder, _ = cbor.DecOptions{MaxArrayElements: math.MaxInt32, UTF8: cbor.UTF8DecodeInvalid}.DecMode()

// loader rebuilds a hub from its journal. Limits do not apply: what was stored
// under higher ones is kept.
type loader struct {
	hub         *Hub
	session     *session // the one whose parts come next
	firstUnsent uint64
	source      retainedSource // of the last retained message
}

func (l *loader) load(key string, value []byte) error {
	switch {
	case key[0] == retainedTag:
		return decodeWith(value, func(r *retainedRecord) error { return l.retained(key, r) })
	case key[0] != sessionTag || len(key) < sessionKeyLength:
		return errUnknownRecord
	}
	number, part := binary.BigEndian.Uint64([]byte(key[1:])), []byte(key[sessionKeyLength:])
	switch s := l.session; {
	case len(part) == 0:
		return decodeWith(value, func(r *sessionRecord) error { return l.startSession(number, r) })
	case s == nil || s.number != number:
		return errors.New("a record belongs to no session")
	case part[0] == subscriptionTag:
		return decodeWith(value, l.subscription)
	case part[0] == receivedTag && len(part) == 1+2:
		s.received[binary.BigEndian.Uint16(part[1:])] = true
		return nil
	case part[0] == itemTag && len(part) == 1+8:
		return decodeWith(value, func(r *itemRecord) error { return l.item(binary.BigEndian.Uint64(part[1:]), r) })
	default:
		return errUnknownRecord
	}
}

func decodeWith[T any](value []byte, use func(*T) error) error {
	var record T
	if decoder.Unmarshal(value, &record) != nil {
		return errUnknownRecord
	}
	return use(&record)
}

func (l *loader) retained(key string, r *retainedRecord) error {
	if r.Message == nil {
		return errUnknownRecord
	}
	if origin := r.origin(); origin != l.source.Origin || l.source.user == "" { // finding the user takes time
		l.source = retainedSource{Origin: origin, user: origin.User()}
	}
	l.source.sender = r.Sender
	m := newRetained(r.Message.message(), l.source)
	if m.isValue = r.IsValue; len(key) == numberedKeyLength {
		m.number = binary.BigEndian.Uint64([]byte(key[1:]))
	}
	if _, twice := l.hub.retained.byTopic.Get(m.topic); twice {
		return errors.New("a topic has two retained messages")
	}
	l.hub.retained.add(m)
	return nil
}

func (l *loader) startSession(number uint64, r *sessionRecord) error {
	key, user := sessionKey{r.Requester, r.ClientID}, cmp.Or(r.DeviceOwner, r.Requester)
	if key == (sessionKey{}) {
		user = fair.Nobody
	}
	s := l.hub.newSession(key, user, number)
	client, _ := l.hub.guard.Recall(eval.Client{Name: r.Requester, ClientID: r.ClientID, IP: r.IP, TLS: r.TLS}, r.Login)
	s.client.Store(client)
	s.expiry, s.left, s.received = r.Expiry, fromUnixNano(r.Left), map[uint16]bool{}
	if s.key == (sessionKey{}) {
		s.retainedQueued = map[string]int{}
	}
	if w := r.Will; w != nil {
		if w.Message == nil {
			return errUnknownRecord
		}
		s.will = &mqtt.Will{Message: *w.Message.message(), Delay: w.Delay, Lifetime: w.Lifetime, Purpose: w.Purpose}
	}
	l.session, l.firstUnsent = s, r.FirstUnsent
	if r.FirstUnsent != math.MaxUint64 {
		s.nextSeq = r.FirstUnsent
	}
	return nil
}

func (l *loader) subscription(r *subscriptionRecord) error {
	s := l.session
	if s.key == (sessionKey{}) {
		s.formerFilters = append(s.formerFilters, r.Filter)
		return nil
	}
	sub, err := parseSubscription(s, mqtt.Subscription(*r))
	if err != nil {
		return errUnknownRecord
	}
	s.subscribe(sub)
	return nil
}

func (l *loader) item(seq uint64, r *itemRecord) error {
	it := &item{
		Queued:   guard.Queued{Constraints: r.Constraints, Purpose: r.Purpose, Filter: r.Filter, Origin: r.origin()},
		Envelope: mqtt.Envelope{QoS: r.QoS, Retain: r.Retain, SubscriptionIDs: r.SubscriptionIDs},
		seq:      seq, stored: true, released: r.Original == nil, clearsErased: r.ClearsErased,
	}
	it.Dup, it.guessed = it.released || seq < l.firstUnsent, l.firstUnsent == math.MaxUint64
	if !it.released {
		it.Original = r.Original.message()
		if it.Allowed = it.Original; r.Allowed != nil {
			it.Allowed = r.Allowed.message()
		}
		it.size = it.Size()
	}
	s := l.session
	s.waiting.push(it)
	s.account(it, +1)
	s.nextSeq = max(s.nextSeq, seq+1)
	return nil
}

func (r *messageRecord) message() *mqtt.Message {
	m := &mqtt.Message{Topic: r.Topic, Payload: r.Payload, QoS: r.QoS, Retain: r.Retain, Time: fromUnixNano(r.Time), Expires: fromUnixNano(r.Expires)}
	if r.UTF8 || len(r.ContentType)+len(r.ResponseTopic)+len(r.CorrelationData)+len(r.User) > 0 {
		m.Properties = &mqtt.Properties{UTF8: r.UTF8, ContentType: r.ContentType, ResponseTopic: r.ResponseTopic, CorrelationData: r.CorrelationData}
		for _, u := range r.User {
			m.Properties.User = append(m.Properties.User, mqtt.UserProperty{Key: u[0], Val: u[1]})
		}
	}
	return m
}

func (r *originRecord) origin() stored.Origin {
	return stored.Origin{Owner: r.Owner, Writer: stored.LoadWriter(r.Writer), Cleared: string(r.Cleared)}
}

func fromUnixNano(n int64) time.Time {
	if n == 0 {
		return time.Time{}
	}
	return time.Unix(0, n)
}
