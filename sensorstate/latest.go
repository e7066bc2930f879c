package sensorstate

import (
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/storage/history"
)

// Update takes in an accepted write and copies what it keeps. When it returns,
// all situations that depend on the write have their new state. An empty
// retained message makes the store forget the topic's value and windows.
func (s *Store) Update(m *eval.Message) { s.update(m, provenance{}, m.Topic.Owner()) }

func (s *Store) update(m *eval.Message, from provenance, user string) {
	t := m.Topic
	if s.archive != nil && t.History() {
		s.archive.Record(history.Point{
			Topic: t.Name(), Owner: t.Owner(), Entity: t.Entity(),
			Payload: m.Payload, Format: t.Layout(), Time: m.Time,
		})
	}
	s.put(m, from, user, true)
}

// put stores m for the user who is charged for it, over an earlier write only if
// replace is set, and reports whether it tried.
func (s *Store) put(m *eval.Message, from provenance, user string, replace bool) bool {
	t := m.Topic
	sh := s.shardOf(t.Name())
	sh.Lock()
	e := sh.entry(t.Name())
	if e.time != 0 && !replace {
		sh.Unlock()
		return false
	}
	size := e.size
	feeds := s.write(e, m, from, user)
	grew := e.size > size
	watchers, number := e.watchers, uint64(0)
	if len(feeds)+len(watchers) > 0 {
		number = s.passes.Add(1) // under the lock: whoever sees the value sees the number
	}
	sh.Unlock()

	if number != 0 {
		s.propagate(number, feeds, watchers, m.Doc())
	}
	if grew {
		s.evict(e)
	}
	return true
}

// write changes a locked entry. It returns the instances that the topic feeds
// if they may not exist yet.
func (s *Store) write(e *entry, m *eval.Message, from provenance, user string) (feeds []eval.Instance) {
	t, set := m.Topic, s.plan.Load().set
	if set != nil && (e.set != set || !e.present) {
		feeds = s.bind(e, set)
	}
	if set == nil || t.Owner() != e.owner {
		// Accepted during a reload that gives the topic to someone else.
		e.shard.dropIfUnused(e)
		return feeds
	}
	if m.Retain && len(m.Payload) == 0 {
		s.clear(e, user, m.Time)
		return nil
	}
	if !s.admit(e, user, len(m.Payload)) {
		s.needsSweep.Store(true)
		s.forget(e)
		return nil
	}
	e.setPayload(m.Payload)
	e.time, e.qos, e.retain = m.Time.UnixNano(), m.QoS, m.Retain
	e.provenance, e.fresh = from, true
	for _, w := range e.windows {
		w.add(e, m.Doc())
	}
	s.charge(e, user)
	s.markUnsaved(e)
	return feeds
}

// clear forgets a value. For a topic with history it notes the time, so that the
// archive cannot bring the value back.
func (s *Store) clear(e *entry, user string, at time.Time) {
	if e.read {
		s.needsSweep.Store(true)
	}
	e.windows, e.instances = nil, 0
	if !e.history || !s.admit(e, user, 0) {
		s.forget(e)
		return
	}
	e.payload, e.doc, e.present, e.provenance = nil, nil, false, provenance{}
	e.time = at.UnixNano()
	s.charge(e, user)
	s.markUnsaved(e)
}

// forget empties an entry, and removes it unless it has watchers.
func (s *Store) forget(e *entry) {
	s.empty(e)
	e.shard.dropIfUnused(e)
}

// empty takes all from an entry, in memory and on disk.
func (s *Store) empty(e *entry) {
	written := e.time != 0
	e.payload, e.doc, e.windows, e.present, e.time = nil, nil, nil, false, 0
	s.account(e)
	if written {
		s.markUnsaved(e)
	}
}

// Sensor implements [eval.Context].
func (s *Store) Sensor(topic []byte) (eval.Reading, bool) {
	sh := s.shardOfBytes(topic)
	sh.Lock()
	defer sh.Unlock()
	return sh.entries[string(topic)].reading()
}
