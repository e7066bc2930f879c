package sensorstate

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/fair"
)

// tracker holds the instances of one situation, for as long as reloads leave
// its definition unchanged.
type tracker struct {
	situation atomic.Pointer[eval.Situation]
	retired   atomic.Bool // only the previous policy set has it

	mu        sync.RWMutex
	instances map[string]*instance
}

// instance is a situation with values for its variables.
type instance struct {
	tracker *tracker
	key     string

	sync.Mutex
	phase   phase
	next    int64  // when the condition can change by itself
	since   int64  // when the state last changed
	settled uint64 // the number of the last pass that evaluated it
	changed uint64 // the highest pass number when the phase last changed
	named   uint64 // the number of the last pass in which a reading named it
	owner   string
	askedBy string // who is charged for it, if asked is set

	inputs     []*entry // that it has read; it is among their watchers
	firstInput [1]*entry
	inner      []*instance // likewise; it is among their dependants
	dependants []*instance // only appended to or replaced

	log      changeLog
	state    eval.Truth  // as of the last evaluation
	informed bool        // the last evaluation found a value or looked at the clock
	asked    bool        // counts towards maxAsked
	stored   bool        // the database has a record of it, or soon will
	dead     atomic.Bool // removed from its tracker

	due  atomic.Int64 // of its timer
	slot int          // in the timers' heap, under their lock
}

func (t *tracker) find(key []byte) *instance {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.instances[string(key)]
}

// lock finds or adds an instance, and locks it. A new one is unknown until a
// pass settles it.
func (t *tracker) lock(key string) *instance {
	for {
		t.mu.Lock()
		in := t.instances[key]
		if in == nil {
			in = &instance{tracker: t, key: key, owner: t.situation.Load().Owner(key)}
			in.inputs = in.firstInput[:0]
			in.due.Store(never)
			t.instances[key] = in
		}
		t.mu.Unlock()

		in.Lock()
		if !in.dead.Load() {
			return in
		}
		in.Unlock() // a sweep has just removed it
	}
}

func (t *tracker) all() []*instance {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.AppendSeq(make([]*instance, 0, len(t.instances)), maps.Values(t.instances))
}

// Situation implements [eval.Context]. A time in the future gets the state that
// the situation will have if no reading arrives, and changes nothing.
func (s *Store) Situation(situation *eval.Situation, key []byte, now time.Time) eval.Truth {
	return s.situation(fair.Nobody, situation, key, now)
}

// situation charges the user if it has to add the instance.
func (s *Store) situation(user string, situation *eval.Situation, key []byte, now time.Time) eval.Truth {
	var in *instance
	if t := s.plan.Load().trackers[situation.ID]; t != nil {
		in = s.ask(t, key, user)
	}
	if in != nil {
		at := now.UnixNano()
		p, next := in.snapshot()
		if at >= next && time.Now().UnixNano() >= next {
			// The instance is new, or its timer is about to fire.
			s.propagate(s.passes.Add(1), nil, []*instance{in}, nil)
			p, next = in.snapshot()
		}
		if at < next {
			return p.at(at)
		}
	}
	return (&forecast{Store: s}).Situation(situation, key, now)
}

func (in *instance) snapshot() (p phase, next int64) {
	in.Lock()
	defer in.Unlock()
	return in.phase, in.next
}

// Active is an instance of a situation that is on.
type Active struct {
	Name string
	// FileOwner is the owner whose file defines it, or "" for the operator's.
	FileOwner string
	// Key is the values of its variables, joined with "/".
	Key   string
	Since time.Time
	// Until is the end of its hold. It is zero while the condition holds.
	Until time.Time
}

// Situations returns an owner's situations that are on, sorted by name and key.
func (s *Store) Situations(owner string) []Active {
	var active []Active
	now := time.Now().UnixNano()
	for _, t := range s.plan.Load().current {
		situation := t.situation.Load()
		if owner == "" || situation.FileOwner != "" && situation.FileOwner != owner {
			continue
		}
		for _, in := range t.all() {
			in.Lock()
			if in.owner == owner && in.state == eval.True && in.phase.at(now) == eval.True {
				a := Active{Name: situation.Name, FileOwner: situation.FileOwner, Key: in.key, Since: time.Unix(0, in.since)}
				if in.phase.ends != 0 {
					a.Until = time.Unix(0, in.phase.ends)
				}
				active = append(active, a)
			}
			in.Unlock()
		}
	}
	slices.SortFunc(active, func(a, b Active) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Key, b.Key))
	})
	return active
}
