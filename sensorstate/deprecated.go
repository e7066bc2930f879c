package sensorstate

import (
	"slices"
	"time"
)

// Value is the latest accepted write on a topic, as [Store.Latest] returns it.
type Value struct {
	Payload []byte
	Time    time.Time
	QoS     byte
	Retain  bool
}

// Latest returns a copy of a topic's value, whatever its age. It applies no policy.
//
// Deprecated: it also returns a value that has expired, or whose writer has lost
// the right to write it. Conditions read values through [Store.Sensor].
func (s *Store) Latest(topic string) (Value, bool) {
	m, ok := s.Stored().Latest(topic)
	if !ok {
		return Value{}, false
	}
	return Value{Payload: m.Payload, Time: m.Time, QoS: m.QoS, Retain: m.Retain}, true
}

// Topics returns the sorted names of an owner's topics that have a value.
//
// Deprecated: it lists the values of [Store.Latest].
func (s *Store) Topics(owner string) []string {
	topics := s.Stored().Topics(func(name string) bool { return name == owner && name != "" })
	slices.Sort(topics)
	return topics
}
