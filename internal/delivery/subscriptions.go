package delivery

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// subscription never changes once it is made.
type subscription struct {
	mqtt.Subscription // as the client wrote it, with Purpose from wherever it was stated

	session *session
	filter  string // without prefixes
	group   string // of a shared subscription
}

// subscriptions indexes the subscriptions of all sessions by filter.
type subscriptions struct {
	mu         sync.RWMutex
	byFilter   topic.Tree[*subscribers]
	count      atomic.Int64
	generation atomic.Uint64 // rises with each change
}

type subscribers struct {
	single map[*subscription]bool
	groups map[string]*group
}

type group struct {
	members []*subscription
	turn    atomic.Int64
}

// replace swaps one subscription for another in one step, so that no message
// falls between them [MQTT-3.8.4-4]. Either may be nil.
func (ss *subscriptions) replace(old, next *subscription) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if next != nil {
		ss.add(next)
	}
	if old != nil {
		ss.remove(old)
	}
	ss.generation.Add(1)
}

func (ss *subscriptions) add(sub *subscription) {
	all, ok := ss.byFilter.Get(sub.filter)
	if !ok {
		all = &subscribers{single: map[*subscription]bool{}, groups: map[string]*group{}}
		ss.byFilter.Set(sub.filter, all)
	}
	ss.count.Add(1)
	if sub.group == "" {
		all.single[sub] = true
		return
	}
	if all.groups[sub.group] == nil {
		all.groups[sub.group] = new(group)
	}
	g := all.groups[sub.group]
	g.members = append(g.members, sub)
}

func (ss *subscriptions) remove(sub *subscription) {
	all, _ := ss.byFilter.Get(sub.filter)
	ss.count.Add(-1)
	delete(all.single, sub)
	if g := all.groups[sub.group]; g != nil {
		if g.members = slices.DeleteFunc(g.members, func(m *subscription) bool { return m == sub }); len(g.members) == 0 {
			delete(all.groups, sub.group)
		}
	}
	if len(all.single)+len(all.groups) == 0 {
		ss.byFilter.Delete(sub.filter)
	}
}

// fill finds the subscribers of an entry's topic, and returns how many there are.
func (ss *subscriptions) fill(r *topicEntry) (found int) {
	r.targets, r.groups, r.durable = nil, nil, false
	pick := func(sub *subscription) choice {
		found++
		r.durable = r.durable || sub.session.durable() && sub.QoS > 0
		return newChoice(sub)
	}
	places := map[*session]int{}
	ss.mu.RLock()
	defer ss.mu.RUnlock()
	ss.byFilter.Matching(r.topic.Name, func(all *subscribers) {
		for sub := range all.single {
			place, ok := places[sub.session]
			if !ok {
				place, places[sub.session] = len(r.targets), len(r.targets)
				r.targets = append(r.targets, target{session: sub.session})
			}
			r.targets[place].choices = append(r.targets[place].choices, pick(sub))
		}
		for _, g := range all.groups {
			members := make([]target, len(g.members))
			for i, sub := range g.members {
				members[i] = target{session: sub.session, choices: []choice{pick(sub)}}
			}
			r.groups = append(r.groups, groupTarget{turn: &g.turn, members: members})
		}
	})
	return found
}
