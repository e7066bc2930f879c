package delivery

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// subscription never changes once it is made, apart from its turn.
type subscription struct {
	mqtt.Subscription // as the client wrote it, with Purpose from wherever it was stated

	session *session
	filter  string     // without prefixes
	group   string     // of a shared subscription
	turn    guard.Turn // in that group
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
	groups map[string][]*subscription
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
		all = &subscribers{single: map[*subscription]bool{}, groups: map[string][]*subscription{}}
		ss.byFilter.Set(sub.filter, all)
	}
	ss.count.Add(1)
	if sub.group == "" {
		all.single[sub] = true
		return
	}
	all.groups[sub.group] = append(all.groups[sub.group], sub)
}

func (ss *subscriptions) remove(sub *subscription) {
	all, _ := ss.byFilter.Get(sub.filter)
	ss.count.Add(-1)
	delete(all.single, sub)
	if rest := slices.DeleteFunc(all.groups[sub.group], func(m *subscription) bool { return m == sub }); len(rest) > 0 {
		all.groups[sub.group] = rest
	} else {
		delete(all.groups, sub.group)
	}
	if len(all.single)+len(all.groups) == 0 {
		ss.byFilter.Delete(sub.filter)
	}
}

// fill finds the subscribers of an entry's topic, and returns how many there are.
func (ss *subscriptions) fill(r *topicEntry) (found int) {
	r.targets, r.groups, r.durable = nil, nil, false
	pick := func(sub *subscription) candidate {
		found++
		r.durable = r.durable || sub.session.durable() && sub.QoS > 0
		return newCandidate(sub)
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
			r.targets[place].candidates = append(r.targets[place].candidates, pick(sub))
		}
		for _, group := range all.groups {
			members := make([]member, len(group))
			for i, sub := range group {
				members[i] = member{Candidate: pick(sub), Turn: &sub.turn}
			}
			r.groups = append(r.groups, members)
		}
	})
	return found
}
