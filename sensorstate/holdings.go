package sensorstate

import (
	"container/heap"
	"strings"
	"sync"
)

// keptHolders is how many holders are kept although they hold nothing, so that
// users who take turns on a topic cause no allocation.
const keptHolders = 1024

// amount is a number of entries, and their size.
type amount struct{ topics, bytes int64 }

func (a *amount) add(sign, size int64) { a.topics, a.bytes = a.topics+sign, a.bytes+sign*size }

// holder is a user, with the values that she is charged for.
type holder struct {
	user              string
	pinned, evictable amount
	queue             queue // the evictable ones
	weight            float64
	slot              int // in holdings.largest
}

// holdings says who holds what. Its lock is taken after a shard's, and only when
// an entry's size or holder changes.
type holdings struct {
	sync.Mutex
	limit   amount
	pinned  amount // all entries that cannot be evicted
	byUser  map[string]*holder
	largest byWeight
}

// pinnedBy returns what all users, and this one, hold that cannot be evicted.
func (all *holdings) pinnedBy(user string) (total, held amount) {
	all.Lock()
	defer all.Unlock()
	if h := all.byUser[user]; h != nil {
		held = h.pinned
	}
	return all.pinned, held
}

// book gives a locked entry a new size and holder. A size of zero has no holder.
func (all *holdings) book(e *entry, user string, size int64, evictable bool) {
	all.Lock()
	defer all.Unlock()
	from, to := e.holder, (*holder)(nil)
	if size != 0 {
		to = all.holder(user)
	}
	moves := from != to || e.queued != evictable
	if from != nil {
		all.count(from, e, -1)
	}
	if moves && e.queued {
		from.queue.remove(e)
	}
	if moves && evictable {
		to.queue.push(e)
	}
	e.holder, e.size, e.queued = to, size, evictable
	if to != nil {
		all.count(to, e, +1)
	}
	if from != nil && from.pinned.topics+from.evictable.topics == 0 && len(all.byUser) > keptHolders {
		heap.Remove(&all.largest, from.slot)
		delete(all.byUser, from.user)
	}
}

func (all *holdings) holder(user string) *holder {
	h := all.byUser[user]
	if h == nil {
		h = &holder{user: strings.Clone(user)}
		all.byUser[h.user] = h
		heap.Push(&all.largest, h)
	}
	return h
}

func (all *holdings) count(h *holder, e *entry, sign int64) {
	if !e.queued {
		h.pinned.add(sign, e.size)
		all.pinned.add(sign, e.size)
		return
	}
	h.evictable.add(sign, e.size)
	h.weight = max(float64(h.evictable.topics)/float64(all.limit.topics), float64(h.evictable.bytes)/float64(all.limit.bytes))
	heap.Fix(&all.largest, h.slot)
}

// victim returns the oldest evictable entry of the user who has the most of them,
// or nil. It returns spare only if she has no other.
func (all *holdings) victim(spare *entry) (*entry, *holder) {
	all.Lock()
	defer all.Unlock()
	if len(all.largest) == 0 {
		return nil, nil
	}
	h := all.largest[0]
	if e := h.queue.oldest; e != nil && e == spare && e.newer != nil {
		return e.newer, h
	}
	return h.queue.oldest, h
}

// requeue sends a locked, evictable entry to the back of its holder's queue.
func (all *holdings) requeue(e *entry) {
	all.Lock()
	defer all.Unlock()
	e.holder.queue.remove(e)
	e.holder.queue.push(e)
}

// queue lists entries in the order of their eviction.
type queue struct{ oldest, newest *entry }

func (q *queue) push(e *entry) {
	e.older, e.newer, e.fresh = q.newest, nil, false
	if q.newest == nil {
		q.oldest = e
	} else {
		q.newest.newer = e
	}
	q.newest = e
}

func (q *queue) remove(e *entry) {
	if e.older == nil {
		q.oldest = e.newer
	} else {
		e.older.newer = e.newer
	}
	if e.newer == nil {
		q.newest = e.older
	} else {
		e.newer.older = e.older
	}
	e.older, e.newer = nil, nil
}

// byWeight implements [heap.Interface], with the heaviest first.
type byWeight []*holder

func (b *byWeight) Len() int           { return len(*b) }
func (b *byWeight) Less(i, j int) bool { return (*b)[i].weight > (*b)[j].weight }

func (b *byWeight) Swap(i, j int) {
	s := *b
	s[i], s[j] = s[j], s[i]
	s[i].slot, s[j].slot = i, j
}

func (b *byWeight) Push(x any) {
	h := x.(*holder)
	h.slot = len(*b)
	*b = append(*b, h)
}

func (b *byWeight) Pop() any {
	last := len(*b) - 1
	h := (*b)[last]
	(*b)[last] = nil
	*b = (*b)[:last]
	return h
}
