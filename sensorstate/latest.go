package sensorstate

import (
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/storage/history"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// Update takes in an accepted write and copies what it keeps. When it returns,
// all situations that depend on the write have their new state. An empty
// retained message makes the store forget the topic's value and windows.
func (s *Store) Update(m *eval.Message) { s.update(nil, m, &stored.Write{User: m.Topic.Owner()}) }

// update returns the topic's entry. If the caller knows it, it passes it as e.
func (s *Store) update(e *entry, m *eval.Message, w *stored.Write) *entry {
	t := m.Topic
	if s.archive != nil && t.History() {
		s.archive.Record(history.Point{
			Topic: t.Name(), Owner: t.Owner(), Entity: t.Entity(),
			Payload: m.Payload, Layout: t.Layout(), Format: t.Format(), Time: m.Time,
		})
	}
	e = s.lockEntry(e, t.Name())
	if !s.putAndUnlock(e, m, w) {
		return nil
	}
	return e
}

// lockEntry finds or adds the entry of a topic, and locks it. known is an earlier result, or nil.
func (s *Store) lockEntry(known *entry, topic string) *entry {
	if known == nil {
		sh := s.shardOf(topic)
		sh.Lock()
		return sh.entry(topic)
	}
	if known.shard.Lock(); known.dropped {
		return known.shard.entry(topic)
	}
	return known
}

// putIfAbsent stores m unless its topic has been written, and reports whether it tried.
func (s *Store) putIfAbsent(m *eval.Message) bool {
	e := s.lockEntry(nil, m.Topic.Name())
	if e.time != 0 {
		e.shard.Unlock()
		return false
	}
	s.putAndUnlock(e, m, &stored.Write{User: m.Topic.Owner()})
	return true
}

// putAndUnlock stores m, and settles the situations that depend on it. It reports
// whether the entry is still in the store.
func (s *Store) putAndUnlock(e *entry, m *eval.Message, w *stored.Write) (kept bool) {
	size := e.size
	feeds := s.write(e, m, w)
	grew, kept := e.size > size, !e.dropped
	watchers, number := e.watchers, uint64(0)
	if len(feeds)+len(watchers) > 0 {
		number = s.passes.Add(1) // under the lock: whoever sees the value sees the number
	}
	e.shard.Unlock()

	if number != 0 {
		s.propagate(number, feeds, watchers, m.Doc())
	}
	if grew {
		s.evict(e)
	}
	return kept
}

// write changes a locked entry. It returns the instances that the topic feeds
// if they may not exist yet.
func (s *Store) write(e *entry, m *eval.Message, w *stored.Write) (feeds []eval.Instance) {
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
		s.clear(e, w.User, m.Time)
		return nil
	}
	if w.Retained && !e.read && !e.history && t.Set() == set { // an earlier set may still read it
		s.forget(e)
		return nil
	}
	if !s.admit(e, w.User, len(m.Payload)) {
		s.needsSweep.Store(true)
		s.forget(e)
		return nil
	}
	e.setPayload(m.Payload)
	at := m.Time.UnixNano()
	counted := e.copied && e.time == at
	e.time, e.qos, e.retain, e.copied = at, m.QoS, m.Retain, false
	e.provenance, e.withheld, e.fresh = provenanceOf(w), w.Withheld, true
	if !counted {
		for _, series := range e.windows {
			series.add(e, m.Doc())
		}
	}
	s.charge(e, w.User)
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
