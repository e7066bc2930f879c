package delivery

import "hash/maphash"

// topicSeed is random, so that a publisher cannot choose topics that collide.
var topicSeed = maphash.MakeSeed()

// topicIndex finds entries by the name of their topic. It is a hash table that is
// chained through the entries. Among many topics a look-up in it waits for memory
// once; in a map it waits two or three times, which costs a tenth more for each message.
type topicIndex struct {
	chains []*topicEntry // a power of two, and at least twice as many as entries
	count  int
}

// indexed is an entry's part of the index.
type indexed struct {
	hash        uint64
	nextInChain *topicEntry
}

func (x *topicIndex) chain(hash uint64) **topicEntry { return &x.chains[hash&uint64(len(x.chains)-1)] }

// lookUp returns the entry of a name with this hash, or nil.
func lookUp[Name string | []byte](x *topicIndex, hash uint64, name Name) *topicEntry {
	if x.count == 0 {
		return nil
	}
	e := *x.chain(hash)
	for e != nil && (e.hash != hash || e.topic.Name != string(name)) {
		e = e.nextInChain
	}
	return e
}

// add takes an entry with its hash set, for a topic that has none.
func (x *topicIndex) add(e *topicEntry) {
	if x.count++; 2*x.count > len(x.chains) {
		old := *x
		x.chains = make([]*topicEntry, max(64, 2*len(old.chains)))
		for moved := range old.all {
			x.link(moved)
		}
	}
	x.link(e)
}

func (x *topicIndex) link(e *topicEntry) {
	first := x.chain(e.hash)
	e.nextInChain, *first = *first, e
}

func (x *topicIndex) remove(e *topicEntry) {
	at := x.chain(e.hash)
	for *at != e {
		at = &(*at).nextInChain
	}
	*at, e.nextInChain = e.nextInChain, nil
	x.count--
}

// all yields the entries. The one at hand may be removed.
func (x *topicIndex) all(yield func(*topicEntry) bool) {
	for _, e := range x.chains {
		for e != nil {
			next := e.nextInChain
			if !yield(e) {
				return
			}
			e = next
		}
	}
}
