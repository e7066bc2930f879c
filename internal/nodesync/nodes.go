package nodesync

import (
	"cmp"
	"maps"
	"os"
	"slices"
	"sync"
	"time"
)

const (
	statusInterval = 10 * time.Second
	// A node that has been silent for so long is listed as away, and then not at all.
	awayAfter   = 3 * statusInterval
	forgetAfter = 7 * 24 * time.Hour
	maxNodes    = 256
)

// status is what a node says about itself.
type status struct {
	ID       string            `cbor:"1,keyasint"`
	Host     string            `cbor:"2,keyasint"`
	Time     int64             `cbor:"3,keyasint"` // in Unix nanoseconds
	Revision string            `cbor:"4,keyasint"` // of the operator's files
	Digests  map[string]uint64 `cbor:"5,keyasint"` // of its records, by kind
	// Nonce is random for each connection, and Heard repeats those of the other nodes.
	// A status that repeats ours cannot be the replay of an old one.
	Nonce uint64            `cbor:"6,keyasint"`
	Heard map[string]uint64 `cbor:"7,keyasint"`
}

func (s *status) saysTheSame(other *status) bool {
	return s.Revision == other.Revision && maps.Equal(s.Digests, other.Digests) && maps.Equal(s.Heard, other.Heard)
}

// differ compares the kinds that both nodes have, which differ between versions of mqttguard.
func differ(ours, theirs map[string]uint64) bool {
	for kind, digest := range ours {
		if other, known := theirs[kind]; known && other != digest {
			return true
		}
	}
	return false
}

var hostName = sync.OnceValue(func() string {
	name, _ := os.Hostname() // without one, the client id has to do
	return name
})

// nodeList has the newest status of each other node.
type nodeList struct {
	mu    sync.Mutex
	id    string // ours
	nonce uint64
	byID  map[string]*otherNode
}

type otherNode struct {
	status
	answered time.Time // when a status last repeated our nonce; zero if none has
}

func (l *nodeList) connected(id string, nonce uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.id, l.nonce = id, nonce; l.byID == nil {
		l.byID = map[string]*otherNode{}
	}
	for _, n := range l.byID {
		n.answered = time.Time{}
	}
}

func (l *nodeList) take(s status) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.byID, func(_ string, n *otherNode) bool { return !n.isPresent() && isForgotten(n.Time) })
	known, answers := l.byID[s.ID], s.Heard[l.id] == l.nonce
	switch {
	case known == nil && (len(l.byID) >= maxNodes || !answers && isForgotten(s.Time)):
	case known != nil && s.Time <= known.Time && (known.isPresent() || !answers || s.Nonce == known.Nonce): // its clock may have been set back
	case answers:
		l.byID[s.ID] = &otherNode{status: s, answered: time.Now()}
	default:
		l.byID[s.ID] = &otherNode{status: s}
	}
}

func isForgotten(statusTime int64) bool { return time.Since(time.Unix(0, statusTime)) > forgetAfter }

func (n *otherNode) isPresent() bool { return time.Since(n.answered) < awayAfter }

func (l *nodeList) nonces() map[string]uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	nonces := map[string]uint64{}
	for id, n := range l.byID {
		nonces[id] = n.Nonce
	}
	return nonces
}

// allPresent is false while no other node is known, as one may yet answer.
func (l *nodeList) allPresent() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, n := range l.byID {
		if !n.isPresent() {
			return false
		}
	}
	return len(l.byID) > 0
}

// anyDiffers reports whether a node that is present has other records than ours.
func (l *nodeList) anyDiffers(digests map[string]uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, n := range l.byID {
		if n.isPresent() && differ(digests, n.Digests) {
			return true
		}
	}
	return false
}

// Node is one node as another sees it.
type Node struct {
	ID, Host      string
	Self, Present bool
	Heard         time.Time // by its own clock
	Revision      string    // of the operator's files
	OtherRevision bool
	OtherRecords  bool
}

func (l *nodeList) list(revision string, digests map[string]uint64, connected bool) []Node {
	l.mu.Lock()
	defer l.mu.Unlock()
	var others []Node
	for _, n := range l.byID {
		others = append(others, Node{
			ID: n.ID, Host: n.Host, Present: connected && n.isPresent(), Heard: time.Unix(0, n.Time),
			Revision: n.Revision, OtherRevision: n.Revision != revision, OtherRecords: differ(digests, n.Digests),
		})
	}
	slices.SortFunc(others, func(a, b Node) int { return cmp.Or(cmp.Compare(a.Host, b.Host), cmp.Compare(a.ID, b.ID)) })
	return slices.Insert(others, 0, Node{ID: l.id, Host: hostName(), Self: true, Present: connected, Revision: revision})
}
