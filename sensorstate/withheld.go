package sensorstate

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// readable reports whether conditions may use the value of e, which may be nil.
func (e *entry) readable() bool {
	return e != nil && e.present && !e.withheld && (e.expires == 0 || time.Now().UnixNano() < e.expires)
}

func (v storedValues) Withhold(topic string, withholds func(stored.Message) bool) {
	sh := v.store.shardOf(topic)
	sh.Lock()
	watchers := v.store.judge(sh.entries[topic], withholds)
	sh.Unlock()
	v.store.wake(watchers)
}

func (v storedValues) WithholdAll(withholds func(stored.Message) bool) {
	var watchers []*instance
	v.store.eachEntry(func(e *entry) { watchers = append(watchers, v.store.judge(e, withholds)...) })
	v.store.wake(watchers)
}

// judge marks a locked entry, and returns the instances that must notice a change.
func (s *Store) judge(e *entry, withholds func(stored.Message) bool) []*instance {
	if e == nil || !e.present || !e.read || e.writer == "" && len(e.windows) == 0 {
		return nil
	}
	m := &mqtt.Message{Topic: e.topic, Payload: e.payload, QoS: e.qos, Retain: e.retain, Time: time.Unix(0, e.time)}
	lost := func(w stored.Writer) bool {
		return w != "" && withholds(stored.Message{Message: m, Origin: stored.Origin{Owner: e.owner, Writer: w}})
	}
	changed := lost(e.writer) != e.withheld
	if changed {
		e.withheld = !e.withheld
	}
	for _, w := range e.windows {
		changed = w.judgeWriters(lost) || changed
	}
	if !changed {
		return nil
	}
	s.markUnsaved(e) // or each restart would begin a new hold
	return e.watchers
}

func (s *Store) wake(watchers []*instance) {
	if len(watchers) > 0 {
		s.propagate(s.passes.Add(1), nil, watchers, nil)
	}
}
