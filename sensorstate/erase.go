package sensorstate

import "time"

// Erase implements [stored.Values].
func (v storedValues) Erase(owner string, matches func(topic string) bool, until time.Time) error {
	s := v.store
	s.erase(owner, matches, until.UnixNano())
	return s.saveLast()
}

func (s *Store) erase(owner string, matches func(topic string) bool, until int64) {
	s.reload.Lock()
	defer s.reload.Unlock()
	p := s.plan.Load()
	if p.set == nil {
		return
	}
	s.eachEntry(func(e *entry) {
		if e.time != 0 && e.owner != owner || isSourceKey(e.topic) || !matches(e.topic) {
			return
		}
		// An entry without a value is still watched by the situations that the value fed.
		t := p.set.Topic(e.topic)
		if t.Owner() != owner {
			return
		}
		uses := t.Uses()
		s.handedOver.add(uses.Situations)
		if e.time <= until {
			s.forget(e)
			return
		}
		e.windows = nil // the value is newer, but they hold earlier ones too
		e.useWindows(uses.Windows)
		s.account(e)
		s.markUnsaved(e)
	})
	s.resetHandedOver(p)
	s.settleAll(p)
	s.needsSweep.Store(true)
	signal(s.warm)
}
