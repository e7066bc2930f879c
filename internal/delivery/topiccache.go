package delivery

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/internal/guard"
)

// What the cached entries may take together, and estimates of their parts, in bytes.
const (
	cacheBudget = 128 << 20
	entrySize   = 512
	readerSize  = 48
)

// topicEntry is what is known about a topic apart from any message: its entity and who
// subscribes. It caches no decision. A topic has one entry
// at a time, so its lock puts the topic's messages in one order for everyone.
type topicEntry struct {
	indexed // under the lock of the cache

	mu      sync.Mutex
	topic   guard.Topic
	writes  guard.Tally
	size    int64
	valid   bool // clients may publish to it; the broker can clear others too
	used    bool
	evicted bool
	// unretained is set if the topic's last write is known not to have been retained.
	unretained bool

	readers
}

// refresh brings a locked entry up to date with the subscriptions.
func (h *Hub) refresh(e *topicEntry) {
	if e.generation != h.subscriptions.generation.Load() && h.subscriptions.update(&e.readers, e.topic.Name) {
		size := int64(entrySize + len(e.topic.Name) + readerSize*e.count())
		h.topics.size.Add(size - e.size)
		e.size = size
	}
}

// topicCache holds the entries of recently used topics.
type topicCache struct {
	mu       sync.RWMutex
	byTopic  topicIndex
	size     atomic.Int64
	disabled bool
}

// lockTopic returns the topic's entry, locked.
func (p *publisher) lockTopic(name string) *topicEntry {
	for e := p.lastTopicEntry; ; e = nil {
		if e == nil || e.topic.Name != name {
			e = p.hub.entryOf(name)
		}
		e.mu.Lock()
		if !e.evicted {
			p.lastTopicEntry, e.used = e, true
			return e
		}
		e.mu.Unlock()
	}
}

// find returns a topic's entry, or nil. Without its lock, only its name and valid may be read.
func (tc *topicCache) find(name []byte) *topicEntry {
	hash := maphash.Bytes(topicSeed, name)
	tc.mu.RLock()
	e := lookUp(&tc.byTopic, hash, name)
	tc.mu.RUnlock()
	return e
}

// entryOf finds or adds a topic's entry.
func (h *Hub) entryOf(name string) *topicEntry {
	tc, hash := &h.topics, maphash.String(topicSeed, name)
	tc.mu.RLock()
	e := lookUp(&tc.byTopic, hash, name)
	tc.mu.RUnlock()
	if e != nil {
		return e
	}
	valid := h.CheckTopic(name) == nil
	tc.mu.Lock()
	defer tc.mu.Unlock()
	if e = lookUp(&tc.byTopic, hash, name); e == nil {
		e = &topicEntry{indexed: indexed{hash: hash}, topic: guard.Topic{Name: name}, valid: valid, size: int64(entrySize + len(name))}
		tc.byTopic.add(e)
		tc.size.Add(e.size)
	}
	return e
}

// unlock releases an entry, and drops it if the cache has no room for it. Topics
// with retained or denied writes get only the first quarter: many are written just once,
// and saving a message costs more than making its entry.
func (tc *topicCache) unlock(e *topicEntry) {
	if size := tc.size.Load(); tc.disabled || size > cacheBudget || size > cacheBudget/4 && !e.unretained {
		tc.mu.Lock()
		tc.evict(e)
		tc.mu.Unlock()
	}
	e.mu.Unlock()
}

// evict needs both locks. A publisher may still point to the entry, so it is emptied.
func (tc *topicCache) evict(e *topicEntry) {
	tc.byTopic.remove(e)
	tc.size.Add(-e.size)
	e.evicted, e.readers, e.writes = true, readers{}, guard.Tally{}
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
	for e := range tc.byTopic.all {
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
