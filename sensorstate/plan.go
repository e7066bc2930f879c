package sensorstate

import (
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/eval"
)

// plan is a policy set with the trackers of its situations. It does not change.
type plan struct {
	set     *eval.Set
	since   time.Time
	current []*tracker // in dependency order
	// retired are situations that only the previous set has. They run on for a
	// while, so that decisions under that set see no gap.
	retired  []*tracker
	trackers map[string]*tracker // both kinds, by ID
}

func newPlan(set *eval.Set, current, retired []*tracker) *plan {
	p := &plan{set: set, since: time.Now(), current: current, retired: retired, trackers: map[string]*tracker{}}
	for _, t := range slices.Concat(retired, current) {
		p.trackers[t.situation.Load().ID] = t
	}
	return p
}

// next returns the plan for another set, which takes over the trackers of
// unchanged situations.
func (p *plan) next(set *eval.Set) *plan {
	var current, retired []*tracker
	kept := map[*tracker]bool{}
	for _, situation := range set.Situations() {
		t := p.trackers[situation.ID]
		if t == nil || t.retired.Load() {
			t = &tracker{instances: map[string]*instance{}}
		}
		t.situation.Store(situation)
		current, kept[t] = append(current, t), true
	}
	for _, t := range p.current {
		if !kept[t] {
			t.retired.Store(true)
			retired = append(retired, t)
		}
	}
	return newPlan(set, current, retired)
}

// Use makes the store serve a policy set. Call it before the first Update, and
// on each reload just before the new set takes effect. Writes and decisions may
// go on meanwhile.
//
// Windows and situations whose definition is unchanged keep their state. New
// ones start from the latest values. A topic that is taken from its owner loses
// its value, its windows, and the state of the situations that it fed.
func (s *Store) Use(set *eval.Set) {
	s.reload.Lock()
	defer s.reload.Unlock()

	previous := s.plan.Load()
	p := previous.next(set)
	s.plan.Store(p)
	s.drop(previous.retired)

	s.eachEntry(func(e *entry) {
		if e.set != set && e.time != 0 && !isSourceKey(e.topic) {
			size := e.size
			s.bind(e, set)
			s.forgetIfTooLarge(e, size)
		}
	})
	s.copyRetained(set)
	s.resume(p)
	s.resetHandedOver(p)

	// An unchanged situation can still come out differently, as max_age belongs
	// to the entity.
	s.settleAll(p)
	s.evict(nil)
	signal(s.warm)
}

// settleAll evaluates every situation anew.
func (s *Store) settleAll(p *plan) {
	number := s.spawnAll(p)
	for _, t := range p.current {
		s.propagate(number, nil, t.all(), nil)
	}
}

// bind fits a locked entry to a policy set, and returns the instances that it feeds.
func (s *Store) bind(e *entry, set *eval.Set) []eval.Instance {
	t := set.Topic(e.topic) // its owner and keys share the memory of the name
	uses := t.Uses()
	if e.time != 0 && t.Owner() != e.owner && e.owner != "" {
		s.handedOver.add(uses.Situations)
		s.empty(e)
	}
	if e.time != 0 && t.Owner() != e.owner { // its first owner
		s.markUnsaved(e)
	}
	if e.format != t.Layout() && e.doc != nil { // decisions may still read the old doc
		e.payload, e.doc = slices.Clone(e.payload), nil
	}
	e.owner, e.format, e.read, e.history = t.Owner(), t.Layout(), uses.Read, t.History()
	e.useWindows(uses.Windows)
	e.set, e.instances = set, len(withDependants(uses.Situations))
	s.account(e)
	return uses.Situations
}

// spawnAll settles, and adds if need be, each instance that a value names or
// that has no variables. Their pass numbers are at least the one it returns.
func (s *Store) spawnAll(p *plan) (number uint64) {
	number = s.passes.Add(1)
	var feeds []eval.Instance
	for _, situation := range p.set.Situations() {
		if len(situation.Variables) == 0 {
			feeds = append(feeds, eval.Instance{Situation: situation})
		}
	}
	var topics []string
	s.eachEntry(func(e *entry) {
		if e.time == 0 {
			e.shard.dropIfUnused(e)
		} else if e.read && e.present && !isSourceKey(e.topic) && len(p.current) > 0 {
			topics = append(topics, e.topic)
		}
	})
	for _, topic := range topics {
		feeds = append(feeds, p.set.Topic(topic).Uses().Situations...)
	}
	s.propagate(number, feeds, nil, nil)
	return number
}
