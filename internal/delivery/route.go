package delivery

import (
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard"
)

// What the cached routes may take together, and estimates of their parts, in bytes.
const (
	routeBudget = 128 << 20
	routeSize   = 640
	choiceSize  = 256
)

// route is what is known about a topic apart from any message: its entity and who
// subscribes. It never holds a decision that is used twice. A topic has one route
// at a time, so its lock puts the topic's messages in one order for everyone.
type route struct {
	mu      sync.Mutex
	topic   guard.Topic
	writer  guard.Claim
	size    int64
	used    bool
	evicted bool

	generation uint64 // of the subscriptions that the rest was made from
	targets    []target
	groups     []groupTarget
	durable    bool // a message may have to be saved for someone
}

// target is a session, and those of its subscriptions that match.
type target struct {
	session *session
	choices []choice
}

type choice struct {
	*subscription
	claim    guard.Claim
	decision eval.Decision // for the message at hand
}

type groupTarget struct {
	turn    *atomic.Int64
	members []target
}

func newChoice(sub *subscription) choice {
	return choice{subscription: sub, claim: guard.Claim{Client: sub.session.client.Load(), Purpose: sub.Purpose, Filter: sub.filter}}
}

func (r *route) writerClaim(client *guard.Client, purpose string) *guard.Claim {
	if r.writer.Client != client || r.writer.Purpose != purpose {
		r.writer = guard.Claim{Client: client, Purpose: purpose}
	}
	return &r.writer
}

// refresh brings a locked route up to date with the subscriptions.
func (h *Hub) refresh(r *route) {
	if generation := h.subscriptions.generation.Load() + 1; r.generation != generation {
		r.generation = generation
		size := int64(routeSize + len(r.topic.Name) + choiceSize*h.subscriptions.fill(r))
		h.routes.size.Add(size - r.size)
		r.size = size
	}
}

// routes is the cache of routes.
type routes struct {
	mu       sync.RWMutex
	byTopic  map[string]*route
	size     atomic.Int64
	disabled bool
}

// lockRoute returns the topic's route, locked.
func (p *publisher) lockRoute(name string) *route {
	for r := p.lastRoute; ; r = nil {
		if r == nil || r.topic.Name != name {
			r = p.hub.routes.get(name)
		}
		r.mu.Lock()
		if !r.evicted {
			p.lastRoute, r.used = r, true
			return r
		}
		r.mu.Unlock()
	}
}

func (rs *routes) get(name string) *route {
	rs.mu.RLock()
	r := rs.byTopic[name]
	rs.mu.RUnlock()
	if r != nil {
		return r
	}
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r = rs.byTopic[name]; r == nil {
		r = &route{topic: guard.Topic{Name: name}, size: int64(routeSize + len(name))}
		rs.byTopic[name] = r
		rs.size.Add(r.size)
	}
	return r
}

// unlock releases a route, and drops it if the cache has no room for it.
func (rs *routes) unlock(r *route) {
	if rs.disabled || rs.size.Load() > routeBudget {
		rs.mu.Lock()
		rs.evict(r)
		rs.mu.Unlock()
	}
	r.mu.Unlock()
}

// evict needs both locks. A publisher may still point to the route, so it is emptied.
func (rs *routes) evict(r *route) {
	delete(rs.byTopic, r.topic.Name)
	rs.size.Add(-r.size)
	r.evicted, r.targets, r.groups, r.writer = true, nil, nil, guard.Claim{}
	r.topic.Forget()
}

// evictUnused drops the routes that no message has taken since the last call.
func (rs *routes) evictUnused() {
	rs.evictIf(func(r *route) bool {
		unused := !r.used
		r.used = false
		return unused
	})
}

func (rs *routes) evictIf(condition func(*route) bool) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, r := range rs.byTopic {
		if r.mu.TryLock() { // against the lock order, and a busy route is in use anyway
			if condition(r) {
				rs.evict(r)
			}
			r.mu.Unlock()
		}
	}
}

// RulesChanged lets go of what refers to earlier rules. It only saves memory:
// a route notices new rules by itself.
func (h *Hub) RulesChanged() {
	h.routes.evictIf(func(*route) bool { return true })
	for _, s := range h.clientSessions() {
		s.client.Load().Forget()
	}
}
