package sensorstate

import (
	"slices"
	"sync"

	"github.com/mqttguard/mqttguard/eval"
)

// handedOver collects the instances whose topics were erased, or given to another
// owner by a reload. They must be reset, as their state tells about what is gone.
type handedOver struct {
	mu    sync.Mutex
	feeds []eval.Instance
}

func (d *handedOver) add(feeds []eval.Instance) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.feeds = append(d.feeds, feeds...)
}

func (d *handedOver) take() []eval.Instance {
	d.mu.Lock()
	defer d.mu.Unlock()
	feeds := d.feeds
	d.feeds = nil
	return feeds
}

// withDependants returns these instances, and all that are built on them.
func withDependants(feeds []eval.Instance) map[eval.Instance]bool {
	all := map[eval.Instance]bool{}
	feeds = slices.Clip(feeds)
	for i := 0; i < len(feeds); i++ { // it grows on the way
		if feed := feeds[i]; !all[feed] {
			all[feed] = true
			feeds = append(feeds, feed.Situation.Dependants(feed.Key)...)
		}
	}
	return all
}

// resetHandedOver ends the for and hold of instances that have changed hands.
func (s *Store) resetHandedOver(p *plan) {
	feeds := withDependants(s.handedOver.take())
	partial := map[*eval.Situation][]eval.Instance{}
	for feed := range feeds {
		if feed.Partial() {
			partial[feed.Situation] = append(partial[feed.Situation], feed)
		}
	}
	for _, t := range p.current {
		situation := t.situation.Load()
		for _, in := range t.all() {
			owner := situation.Owner(in.key)
			fed := feeds[eval.Instance{Situation: situation, Key: in.key}] ||
				slices.ContainsFunc(partial[situation], func(feed eval.Instance) bool { return feed.Covers(in.key) })
			in.Lock()
			if fed || owner != in.owner {
				in.owner, in.phase, in.state = owner, phase{}, eval.Unknown
				s.markInstanceUnsaved(in)
			}
			in.Unlock()
		}
	}
}
