package constraint

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"hash/maphash"
	"sync"
)

// How many entries a State holds. Beyond that, messages that need a new entry
// are withheld until old ones expire.
const (
	maxThrottles = 1_000_000 // one for each policy, requester and topic
	maxAverages  = 200_000   // one for each topic and value
)

// State is what constraints remember between messages: the key for pseudonyms
// and noise, throttles and averages. It is meant to outlive the chains that use
// it, and is safe for concurrent use.
type State struct {
	secret    []byte
	macs      sync.Pool
	throttles table[lastPassed]
	averages  table[series]
	past      *Past // set in the State of a reading of history
}

// NewState returns an empty State. States with the same secret give the same
// pseudonyms and noise. The secret must not be empty.
func NewState(secret []byte) *State {
	s := &State{secret: bytes.Clone(secret)}
	s.macs.New = func() any { return hmac.New(sha256.New, s.secret) }
	s.throttles.limit, s.averages.limit = maxThrottles, maxAverages
	return s
}

var dryRunState = sync.OnceValue(func() *State { return NewState([]byte("rehearsal")) })

// ForgetAverages drops the readings that the averages on an owner's topics hold.
func ForgetAverages(state *State, owner string) { state.averages.forget(owner) }

type digest = [sha256.Size]byte

// keyedHash returns the HMAC of the parts.
func (w *work) keyedHash(s *State, parts ...string) digest {
	mac, _ := s.macs.Get().(hash.Hash)
	defer s.macs.Put(mac)
	mac.Reset()
	mac.Write(w.join(parts))
	return digest(mac.Sum(w.scratch[:0]))
}

func (w *work) hash(parts ...string) digest { return sha256.Sum256(w.join(parts)) }

// join puts a length before each part, so that no two lists give the same bytes.
func (w *work) join(parts []string) []byte {
	w.scratch = w.scratch[:0]
	for _, part := range parts {
		w.scratch = append(binary.AppendUvarint(w.scratch, uint64(len(part))), part...)
	}
	return w.scratch
}

// access keeps what a requester writes apart from what it reads.
func (w *work) access() string {
	if w.in.Write {
		return "write"
	}
	return "read"
}

// A messageID tells one message on a topic from the next.
type messageID struct {
	published int64
	payload   uint64
}

func (w *work) messageID() messageID {
	return messageID{w.in.Published.UnixNano(), maphash.Bytes(hashSeed, w.in.Doc.Bytes())}
}
