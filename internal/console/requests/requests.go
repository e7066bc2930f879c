// Package requests keeps what people have asked owners to share.
//
// An asker learns nothing from it. A request is kept whether or not its owner
// exists, and one that was declined looks to her like one that still waits.
package requests

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/table"
)

// The limits of what askers can make.
const (
	Lifetime    = 30 * 24 * time.Hour
	MaxPerAsker = 20
	maxInAll    = 20_000
)

// The reasons for which a change is refused.
var (
	ErrTooMany = fmt.Errorf("there is no room for another request; you can have %d, and each lasts 30 days", MaxPerAsker)
	ErrUnknown = errors.New("this request is no longer open")
)

// Wish is what an asker says.
type Wish struct {
	Owner   string `json:"owner"`
	Data    string `json:"data"`
	Purpose string `json:"purpose,omitempty"`
	Note    string `json:"note,omitempty"`
}

// Request is a wish that was made. It does not change.
type Request struct {
	Wish
	ID       string    `json:"id"` // the key; the same for the same asker, owner, data and purpose
	Asker    string    `json:"asker"`
	Asked    time.Time `json:"asked"`
	Declined bool      `json:"declined,omitempty"`
	Changed  time.Time `json:"changed"`
}

func (r *Request) hasExpired(now time.Time) bool { return now.Sub(r.Asked) >= Lifetime }

// Store holds all requests. It is safe for concurrent use.
type Store struct {
	changing sync.Mutex
	table    *table.Table[Request]
}

// Open reads the requests from a database.
func Open(db *bbolt.DB, now time.Time) (*Store, error) {
	t, err := table.Open[Request](db, "requests")
	if err != nil {
		return nil, err
	}
	s := &Store{table: t}
	return s, s.dropExpired(now)
}

func (s *Store) dropExpired(now time.Time) error {
	return s.table.Delete(func(r *Request) bool { return r.hasExpired(now) })
}

// Ask adds a request. Asking the same again replaces the note, and does not undo a refusal.
func (s *Store) Ask(asker string, wish Wish, now time.Time) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	if err := s.dropExpired(now); err != nil {
		return err
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", []string{asker, wish.Owner, wish.Data, wish.Purpose}))
	r := &Request{Wish: wish, ID: fmt.Sprintf("%x", sum[:16]), Asker: asker, Asked: now.UTC(), Changed: now.UTC()}
	if earlier := s.table.Get(r.ID); earlier != nil {
		r.Asked, r.Declined = earlier.Asked, earlier.Declined
	} else if len(s.From(asker, now)) >= MaxPerAsker || s.table.Len() >= maxInAll {
		return ErrTooMany
	}
	return s.table.Put(r.ID, r)
}

// From returns an asker's requests, newest first. She must not be shown Declined or Changed.
func (s *Store) From(asker string, now time.Time) []*Request {
	return s.list(now, func(r *Request) bool { return r.Asker == asker })
}

// To returns the requests that wait for an owner's answer, newest first.
func (s *Store) To(owner string, now time.Time) []*Request {
	return s.list(now, func(r *Request) bool { return r.Owner == owner && !r.Declined })
}

func (s *Store) list(now time.Time, matches func(*Request) bool) []*Request {
	found := s.table.Where(func(r *Request) bool { return matches(r) && !r.hasExpired(now) })
	slices.SortFunc(found, func(a, b *Request) int { return b.Asked.Compare(a.Asked) })
	return found
}

// Decline hides a request from its owner.
func (s *Store) Decline(owner, id string, now time.Time) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	found := s.table.Get(id)
	if found == nil || found.Owner != owner {
		return ErrUnknown
	}
	declined := *found
	declined.Declined, declined.Changed = true, now.UTC()
	return s.table.Put(id, &declined)
}

// Accept removes a request to this owner, if there is one, once she has shared something.
func (s *Store) Accept(owner, id string) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	return s.table.Delete(func(r *Request) bool { return r.ID == id && r.Owner == owner })
}
