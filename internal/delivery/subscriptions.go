package delivery

import (
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// subscription never changes once it is made, apart from its turn and its place.
type subscription struct {
	mqtt.Subscription // as the client wrote it, with Purpose from wherever it was stated

	session *session
	filter  string     // without prefixes
	group   string     // of a shared subscription
	turn    guard.Turn // in that group
	place   int        // among the subscribers of its filter, under their lock
}

// subscriptions indexes the subscriptions of all sessions by filter.
type subscriptions struct {
	mu         sync.RWMutex
	byFilter   topic.Tree[*subscribers]
	changes    filterChanges
	count      atomic.Int64
	generation atomic.Uint64 // rises with each change
}

// subscribers are the subscriptions with one filter, in no order.
type subscribers struct {
	list    []*subscription
	changed uint64 // in which generation
}

// replace swaps one subscription for another in one step, so that no message
// falls between them [MQTT-3.8.4-4]. Either may be nil.
func (ss *subscriptions) replace(old, next *subscription) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	generation := ss.generation.Add(1)
	if next != nil {
		ss.add(next).changed = generation
		ss.changes.note(next.filter, generation)
	}
	if old != nil {
		ss.remove(old).changed = generation
		ss.changes.note(old.filter, generation)
	}
}

func (ss *subscriptions) add(sub *subscription) *subscribers {
	all, ok := ss.byFilter.Get(sub.filter)
	if !ok {
		all = new(subscribers)
		ss.byFilter.Set(sub.filter, all)
	}
	ss.count.Add(1)
	sub.place, all.list = len(all.list), append(all.list, sub)
	return all
}

func (ss *subscriptions) remove(sub *subscription) *subscribers {
	all, _ := ss.byFilter.Get(sub.filter)
	ss.count.Add(-1)
	last := len(all.list) - 1
	moved := all.list[last]
	all.list[sub.place], moved.place = moved, sub.place
	all.list[last], all.list = nil, all.list[:last]
	if last == 0 {
		ss.byFilter.Delete(sub.filter)
	}
	return all
}
