package tokens

import (
	"reflect"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/table"
)

const (
	maxHolders = 100_000
	// An unchanged holder is written again only this often, so that logins do not wait for the disk.
	rewriteInterval = 24 * time.Hour
)

// Holder is what the newest token said about a name. It stands in for the token
// where there is none: for stored messages, and for a session after a restart.
type Holder struct {
	Name       string     `json:"name"` // the key
	Issuer     string     `json:"issuer"`
	Attributes Attributes `json:"attributes"`
	Issued     time.Time  `json:"issued"`
	Changed    time.Time  `json:"changed"`
}

// Holders are all who have logged in with a token. It is safe for concurrent use.
type Holders struct {
	issuer   string
	changing sync.Mutex
	table    *table.Table[Holder]
}

// OpenHolders reads them from a database. Those of other issuers stay there, and do not count.
func OpenHolders(db *bbolt.DB, issuer string) (*Holders, error) {
	t, err := table.Open[Holder](db, "holders")
	return &Holders{issuer: issuer, table: t}, err
}

// Get returns a holder, or nil. s may be nil.
func (s *Holders) Get(name string) *Holder {
	if s == nil {
		return nil
	}
	if h := s.table.Get(name); h != nil && h.Issuer == s.issuer {
		return h
	}
	return nil
}

// All returns the holders, in no order. s may be nil.
func (s *Holders) All() []*Holder {
	if s == nil {
		return nil
	}
	return s.table.Where(func(h *Holder) bool { return h.Issuer == s.issuer })
}

// Note remembers what a token says, unless a newer one has been seen.
func (s *Holders) Note(id Identity) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	fresh := &Holder{Name: id.Name, Issuer: s.issuer, Attributes: id.Attributes, Issued: id.Issued.UTC(), Changed: time.Now().UTC()}
	switch known := s.Get(id.Name); {
	case known == nil:
		if err := s.makeRoom(); err != nil {
			return err
		}
	case id.Partial, !id.Issued.IsZero() && id.Issued.Before(known.Issued):
		return nil
	case reflect.DeepEqual(known.Attributes, fresh.Attributes):
		if time.Since(known.Changed) >= rewriteInterval {
			_ = s.table.Put(id.Name, fresh) // only the times would be out of date
		}
		return nil
	}
	return s.table.Put(id.Name, fresh)
}

// makeRoom forgets the holder who has been away longest, if that is needed.
func (s *Holders) makeRoom() error {
	if s.table.Len() < maxHolders {
		return nil
	}
	oldest := slices.MinFunc(s.table.Where(func(*Holder) bool { return true }), func(a, b *Holder) int { return a.Changed.Compare(b.Changed) })
	return s.table.Delete(func(h *Holder) bool { return h == oldest })
}
