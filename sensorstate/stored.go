package sensorstate

import (
	"bytes"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// Stored gives the broker the latest values together with their writer and their
// expiry. Other programs have no use for it.
func (s *Store) Stored() stored.Values { return storedValues{s} }

type storedValues struct{ store *Store }

func (v storedValues) Update(at stored.Place, m *eval.Message, w stored.Write) stored.Place {
	known, _ := at.(*entry)
	return v.store.update(known, m, &w)
}

func (v storedValues) Situation(user string, situation *eval.Situation, key []byte, now time.Time) eval.Truth {
	return v.store.situation(user, situation, key, now)
}

func (v storedValues) Save() error { return v.store.saveLast() }

func (v storedValues) Latest(topic string) (stored.Message, bool) {
	sh := v.store.shardOf(topic)
	sh.Lock()
	defer sh.Unlock()
	e := sh.entries[topic]
	if e == nil || !e.present || isSourceKey(topic) {
		return stored.Message{}, false
	}
	m := &mqtt.Message{Topic: topic, Payload: bytes.Clone(e.payload), QoS: e.qos, Retain: e.retain, Time: time.Unix(0, e.time)}
	if e.expires != 0 {
		m.Expires = time.Unix(0, e.expires)
	}
	return stored.Message{Message: m, Origin: stored.Origin{Owner: e.owner, Writer: e.writer}}, true
}

func (v storedValues) Topics(ownerFits func(owner string) bool) (topics []string) {
	v.store.eachEntry(func(e *entry) {
		if e.present && ownerFits(e.owner) && !isSourceKey(e.topic) {
			topics = append(topics, e.topic)
		}
	})
	return topics
}
