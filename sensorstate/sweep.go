package sensorstate

import (
	"context"
	"slices"
	"time"
)

const (
	sweepInterval = time.Minute
	// retirement is how long decisions under a replaced policy set may still run.
	retirement = 10 * time.Second
)

// runSweeps frees the instances that are no longer used, so that topics and
// situations which come and go leave nothing behind.
func (s *Store) runSweeps(ctx context.Context) {
	for sleep(ctx, sweepInterval) {
		s.reload.Lock()
		if p := s.plan.Load(); len(p.retired) > 0 && time.Since(p.since) > retirement {
			s.plan.Store(newPlan(p.set, p.current, nil))
			s.drop(p.retired)
		}
		if s.needsSweep.Swap(false) {
			s.sweep(s.plan.Load())
		}
		s.reload.Unlock()
	}
}

// sweep removes the instances that are off and that no value names. The next
// reading that does, or the next decision that asks, brings one back.
func (s *Store) sweep(p *plan) {
	if p.set == nil {
		return
	}
	number := s.spawnAll(p)
	for _, t := range slices.Backward(p.current) { // dependants first
		for _, in := range t.all() {
			in.Lock()
			in.dependants = living(in.dependants)
			switch {
			case in.named >= number || len(in.dependants) > 0:
			case !in.phase.idle() || in.log.untold > 0:
				s.needsSweep.Store(true) // for a later sweep
			case in.asked && in.informed && s.asked.holdsLittle(in.askedBy): // something may yet start it
			default:
				s.remove(in)
			}
			in.Unlock()
		}
	}
	s.dropDeadWatchers()
}

// drop removes all instances of situations that no policy set has any more.
func (s *Store) drop(trackers []*tracker) {
	if len(trackers) == 0 {
		return
	}
	for _, t := range slices.Backward(trackers) {
		for _, in := range t.all() {
			in.Lock()
			s.remove(in)
			in.Unlock()
		}
	}
	s.needsSweep.Store(true)
	s.dropDeadWatchers()
}

// remove takes a locked instance out of its tracker.
func (s *Store) remove(in *instance) {
	in.dead.Store(true)
	in.inputs, in.inner, in.dependants = nil, nil, nil
	s.markInstanceUnsaved(in)
	s.asked.remove(in)
	s.timers.cancel(in)
	in.tracker.mu.Lock()
	delete(in.tracker.instances, in.key)
	in.tracker.mu.Unlock()
}

func (s *Store) dropDeadWatchers() {
	s.eachEntry(func(e *entry) {
		e.watchers = living(e.watchers)
		e.shard.dropIfUnused(e)
	})
}

// living leaves out removed instances. It copies, as a pass may be reading the list.
func living(list []*instance) []*instance {
	dead := func(in *instance) bool { return in.dead.Load() }
	if !slices.ContainsFunc(list, dead) {
		return list
	}
	return slices.DeleteFunc(slices.Clone(list), dead)
}
