package delivery

import (
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/internal/guard"
)

// What the cached entries may take together, and estimates of their parts, in bytes.
const (
	cacheBudget   = 128 << 20
	entrySize     = 640
	candidateSize = 256
)

// topicEntry is what is known about a topic apart from any message: its entity and who
// subscribes. It caches no decision. A topic has one entry
// at a time, so its lock puts the topic's messages in one order for everyone.
type topicEntry struct {
	mu      sync.Mutex
	topic   guard.Topic
	writer  guard.Request
	size    int64
	used    bool
	evicted bool

	generation uint64 // of the subscriptions that the rest was made from
	targets    []target
	groups     [][]member // of each shared subscription
	durable    bool       // a message may have to be saved for someone
}

// target is a session, and those of its subscriptions that match.
type target struct {
	session    *session
	candidates []candidate
}

type (
	candidate = guard.Candidate[*subscription]
	member    = guard.Member[*subscription]
)

func newCandidate(sub *subscription) candidate {
	return candidate{Subscription: sub, Request: guard.Request{Client: sub.session.client.Load(), Purpose: sub.Purpose, Filter: sub.filter}}
}

func (e *topicEntry) writeRequest(client *guard.Client, purpose string) *guard.Request {
	if e.writer.Client != client || e.writer.Purpose != purpose {
		e.writer = guard.Request{Client: client, Purpose: purpose}
	}
	return &e.writer
}

// refresh brings a locked entry up to date with the subscriptions.
func (h *Hub) refresh(e *topicEntry) {
	if generation := h.subscriptions.generation.Load() + 1; e.generation != generation {
		e.generation = generation
		size := int64(entrySize + len(e.topic.Name) + candidateSize*h.subscriptions.fill(e))
		h.topics.size.Add(size - e.size)
		e.size = size
	}
}

// topicCache holds the entries of recently used topics.
type topicCache struct {
	mu       sync.RWMutex
	byTopic  map[string]*topicEntry
	size     atomic.Int64
	disabled bool
}

// lockTopic returns the topic's entry, locked.
func (p *publisher) lockTopic(name string) *topicEntry {
	for e := p.lastTopicEntry; ; e = nil {
		if e == nil || e.topic.Name != name {
			e = p.hub.topics.get(name)
		}
		e.mu.Lock()
		if !e.evicted {
			p.lastTopicEntry, e.used = e, true
			return e
		}
		e.mu.Unlock()
	}
}

func (tc *topicCache) get(name string) *topicEntry {
	tc.mu.RLock()
	e := tc.byTopic[name]
	tc.mu.RUnlock()
	if e != nil {
		return e
	}
	tc.mu.Lock()
	defer tc.mu.Unlock()
	if e = tc.byTopic[name]; e == nil {
		e = &topicEntry{topic: guard.Topic{Name: name}, size: int64(entrySize + len(name))}
		tc.byTopic[name] = e
		tc.size.Add(e.size)
	}
	return e
}

// unlock releases an entry, and drops it if the cache has no room for it.
func (tc *topicCache) unlock(e *topicEntry) {
	if tc.disabled || tc.size.Load() > cacheBudget {
		tc.mu.Lock()
		tc.evict(e)
		tc.mu.Unlock()
	}
	e.mu.Unlock()
}

// evict needs both locks. A publisher may still point to the entry, so it is emptied.
func (tc *topicCache) evict(e *topicEntry) {
	delete(tc.byTopic, e.topic.Name)
	tc.size.Add(-e.size)
	e.evicted, e.targets, e.groups, e.writer = true, nil, nil, guard.Request{}
	e.topic.Forget()
}

// evictUnused drops the entries that no message has taken since the last call.
func (tc *topicCache) evictUnused() {
	tc.evictIf(func(e *topicEntry) bool {
		unused := !e.used
		e.used = false
		return unused
	})
}

func (tc *topicCache) evictIf(condition func(*topicEntry) bool) {
	tc.mu.Lock()
	defer tc.mu.Unlock()
	for _, e := range tc.byTopic {
		if e.mu.TryLock() { // against the lock order, and a busy entry is in use anyway
			if condition(e) {
				tc.evict(e)
			}
			e.mu.Unlock()
		}
	}
}

// RulesChanged lets go of what refers to earlier rules. It only saves memory:
// an entry notices new rules by itself.
func (h *Hub) RulesChanged() {
	h.topics.evictIf(func(*topicEntry) bool { return true })
	for _, s := range h.clientSessions() {
		client := s.client.Load()
		client.Forget()
		if client.Token != nil && !h.guard.StillAdmits(client) {
			s.interrupt(errNameLost)
		}
	}
}
