package sensorstate

import (
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/payload"
)

// pass carries one change through the situations that depend on it. It is the
// context of their conditions, and so learns what each instance reads: a reading
// costs only as much as the instances that watch it.
//
// An instance settles those that it reads before it uses them. It never sees a
// mix of old and new states, which a hold would turn into a lasting mistake.
// Passes are numbered in the order of their changes, so an instance that a later
// pass has settled needs no second look.
type pass struct {
	store  *Store
	number uint64

	evaluation
	scratch scratch

	pending  []*instance
	notified map[*instance]bool // whose dependants have been put in pending
}

// evaluation is what a pass notes while it evaluates one condition.
type evaluation struct {
	reader   *instance // whose condition it is; locked
	next     int64     // when a value, inner situation or source that it read can change
	informed bool      // it found a value
}

var passPool = sync.Pool{New: func() any { return new(pass) }}

// propagate settles the instances that a change feeds, which it adds if need
// be, and those that watch it. The message is that of the change, or nil.
func (s *Store) propagate(number uint64, feeds []eval.Instance, watchers []*instance, message *payload.Doc) {
	p := passPool.Get().(*pass)
	p.store, p.number, p.scratch.message = s, number, message
	for _, feed := range feeds {
		p.spawn(feed)
	}
	for _, in := range watchers {
		p.visit(in)
	}
	for len(p.pending) > 0 {
		pending := p.pending
		p.pending = nil
		for _, in := range pending {
			p.visit(in)
		}
	}
	p.store, p.scratch.message, p.notified = nil, nil, nil
	passPool.Put(p)
}

// spawn makes sure that an instance exists, and those that are built on it.
func (p *pass) spawn(feed eval.Instance) {
	t := p.store.plan.Load().trackers[feed.Situation.ID]
	if t == nil || feed.Partial() {
		return
	}
	in := t.lock(feed.Key)
	done := in.named >= p.number
	in.named = max(in.named, p.number)
	p.store.asked.remove(in)
	p.settle(in)
	in.Unlock()
	if !done {
		for _, dependant := range feed.Situation.Dependants(feed.Key) {
			p.spawn(dependant)
		}
	}
}

func (p *pass) visit(in *instance) {
	in.Lock()
	defer in.Unlock()
	if !in.dead.Load() {
		p.settle(in)
	}
}

// settle brings a locked instance up to date.
func (p *pass) settle(in *instance) {
	if in.settled < p.number {
		in.settled = p.number
		p.evaluate(in)
	}
	// Another pass may have made the change, and not yet have passed it on.
	if in.changed >= p.number && len(in.dependants) > 0 && !p.notified[in] {
		if p.notified == nil {
			p.notified = map[*instance]bool{}
		}
		p.notified[in] = true
		p.pending = append(p.pending, in.dependants...)
	}
}

func (p *pass) evaluate(in *instance) {
	situation, clock := in.tracker.situation.Load(), time.Now()
	now := clock.UnixNano()

	outer := p.evaluation
	p.evaluation = evaluation{reader: in, next: never}
	condition, until := situation.Evaluate(in.key, p, clock)
	next := min(nanos(until), p.next)
	in.informed = p.informed || next != never
	if p.evaluation = outer; outer.reader == nil {
		p.scratch.release()
	}

	phase := in.phase
	if condition != eval.True && in.next != 0 && in.next < now {
		phase = phase.step(situation, condition, in.next) // a late timer must not lengthen the hold
	}
	phase = phase.step(situation, condition, now)
	if state := phase.at(now); state != in.state || phase != in.phase {
		if state != in.state {
			in.state, in.since = state, now
		}
		in.phase, in.changed = phase, p.store.passes.Load()
		p.store.markInstanceUnsaved(in)
	}
	logAgain := p.store.logChange(in, now)
	in.next = max(next, now+1)
	p.store.timers.wakeBy(in, min(in.next, phase.changes(), logAgain))
}

// watch returns a topic's entry, locked, with the reader among its watchers.
func (p *pass) watch(topic []byte) *entry {
	in := p.reader
	for _, e := range in.inputs {
		if e.topic == string(topic) {
			e.shard.Lock()
			return e
		}
	}
	sh := p.store.shardOfBytes(topic)
	sh.Lock()
	e := sh.entry(string(topic))
	if e.watchers == nil {
		e.watchers = e.firstWatcher[:0]
	}
	e.watchers = append(e.watchers, in)
	in.inputs = append(in.inputs, e)
	return e
}

func (p *pass) Sensor(topic []byte) (eval.Reading, bool) {
	e := p.watch(topic)
	defer e.shard.Unlock()
	if !e.readable() {
		return eval.Reading{}, false
	}
	p.informed = true
	if e.expires != 0 {
		p.next = min(p.next, e.expires)
	}
	return eval.Reading{Doc: p.scratch.doc(e), Time: time.Unix(0, e.time)}, true
}

func (p *pass) Window(w *eval.Window, topic []byte, now time.Time) (eval.Stats, bool) {
	e := p.watch(topic)
	defer e.shard.Unlock()
	p.informed = p.informed || e.present
	stats, ok := e.stats(w, now)
	if !ok && !stats.Until.IsZero() {
		p.next = min(p.next, stats.Until.UnixNano())
	}
	return stats, ok
}

func (p *pass) Source(name string, now time.Time) (eval.Reading, bool) {
	src := p.store.sources[name]
	if src == nil {
		return eval.Reading{}, false
	}
	e := p.watch(src.key)
	defer e.shard.Unlock()
	reading, ok := src.reading(e, now)
	if ok {
		p.informed = true
		p.next = min(p.next, src.expires(e))
	}
	return reading, ok
}

func (p *pass) Situation(s *eval.Situation, key []byte, _ time.Time) eval.Truth {
	t := p.store.plan.Load().trackers[s.ID]
	if t == nil {
		return eval.Unknown
	}
	inner := p.dependOn(t, key)
	defer inner.Unlock()
	p.settle(inner)
	p.next = min(p.next, inner.next, inner.phase.changes())
	p.informed = p.informed || inner.informed
	return inner.state
}

// dependOn returns an inner instance, locked, with the reader among its dependants.
func (p *pass) dependOn(t *tracker, key []byte) *instance {
	in := p.reader
	for _, inner := range in.inner {
		if inner.tracker == t && inner.key == string(key) {
			inner.Lock()
			return inner
		}
	}
	inner := t.lock(string(key))
	inner.dependants = append(inner.dependants, in)
	in.inner = append(in.inner, inner)
	return inner
}
