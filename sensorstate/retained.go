package sensorstate

import (
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

func (v storedValues) UseRetained(values stored.RetainedValues) {
	s := v.store
	s.reload.Lock()
	defer s.reload.Unlock()
	s.retained = values
	if p := s.plan.Load(); p.set != nil && s.copyRetained(p.set) {
		s.settleAll(p)
		s.evict(nil)
		signal(s.warm)
	}
}

// copyRetained takes in the retained values that a policy set needs and the store
// lacks, and reports whether there were any. The caller settles the situations, so
// that none of them sees only some of the values.
func (s *Store) copyRetained(set *eval.Set) (copied bool) {
	if s.retained == nil {
		return false
	}
	wanted := func(topic string, at time.Time) bool {
		t := set.Topic(topic)
		return (t.History() || t.Uses().Read) && s.lastWrite(topic) < at.UnixNano()
	}
	s.retained(wanted, func(m stored.Message, withheld bool) {
		s.adopt(set, m, withheld, func(e *entry, m *eval.Message, w *stored.Write) bool {
			defer e.shard.Unlock()
			s.write(e, m, w)
			e.copied, copied = true, true
			return true
		})
	})
	return copied
}

func (v storedValues) Adopt(m stored.Message, withheld bool) {
	v.store.adopt(v.store.plan.Load().set, m, withheld, v.store.putAndUnlock)
}

// adopt hands put the locked entry for a retained value, unless its topic has a newer
// value or another owner. put unlocks it.
func (s *Store) adopt(set *eval.Set, m stored.Message, withheld bool, put func(*entry, *eval.Message, *stored.Write) bool) {
	t := set.Topic(m.Topic)
	if m.Owner != "" && m.Owner != t.Owner() {
		return
	}
	var value eval.Message
	value.Reset(t, m.Payload, m.QoS, m.Retain, m.Time)
	w := &stored.Write{Writer: m.Writer, User: m.User(), Expires: m.Expires, Withheld: withheld}
	if e := s.lockEntry(nil, m.Topic); e.time < m.Time.UnixNano() {
		put(e, &value, w)
	} else {
		e.shard.Unlock()
	}
}

func (s *Store) lastWrite(topic string) int64 {
	sh := s.shardOf(topic)
	sh.Lock()
	defer sh.Unlock()
	if e := sh.entries[topic]; e != nil {
		return e.time
	}
	return 0
}
