// Package devices keeps the logins that owners make for their devices.
package devices

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/table"
)

// The limits of what owners can make.
const (
	MaxPerOwner = 200
	maxInAll    = 100_000
)

// The reasons for which a change is refused.
var (
	ErrNameTaken = errors.New("you have a device of this name already")
	ErrTooMany   = fmt.Errorf("there is no room for another device; an owner can have %d", MaxPerOwner)
	ErrUnknown   = errors.New("you have no device of this name")
)

// Maker is who makes or renews a login.
type Maker struct {
	Owner   string `json:"owner"`
	ByToken bool   `json:"by_token,omitempty"` // she had logged in with a token, not a password
}

// Device is a login. It does not change.
type Device struct {
	Maker
	Login   string    `json:"login"` // the key
	Name    string    `json:"name"`  // as its owner calls it
	Topics  []string  `json:"topics"`
	Hash    string    `json:"hash"` // of the password, which is too random to need a slow one
	Changed time.Time `json:"changed"`
}

// HasPassword reports whether this is the device's password.
func (d *Device) HasPassword(password []byte) bool {
	return subtle.ConstantTimeCompare([]byte(hashOf(password)), []byte(d.Hash)) == 1
}

func hashOf(password []byte) string { return fmt.Sprintf("%x", sha256.Sum256(password)) }

// Store holds the devices of all owners. It is safe for concurrent use.
type Store struct {
	changing sync.Mutex
	table    *table.Table[Device]
}

// Open reads the devices from a database.
func Open(db *bbolt.DB) (*Store, error) {
	t, err := table.Open[Device](db, "devices")
	return &Store{table: t}, err
}

// Get returns the device with this login, or nil. s may be nil.
func (s *Store) Get(login string) *Device {
	if s == nil {
		return nil
	}
	return s.table.Get(login)
}

// Of returns an owner's devices, in no order.
func (s *Store) Of(owner string) []*Device {
	return s.table.Where(func(d *Device) bool { return d.Owner == owner })
}

// find takes a login or a name.
func (s *Store) find(owner, name string) *Device {
	for _, d := range s.Of(owner) {
		if d.Login == name || strings.EqualFold(d.Name, name) {
			return d
		}
	}
	return nil
}

// Add makes a login, and returns it with its password.
func (s *Store) Add(by Maker, name string, topics []string) (*Device, string, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	switch {
	case s.find(by.Owner, name) != nil:
		return nil, "", ErrNameTaken
	case len(s.Of(by.Owner)) >= MaxPerOwner || s.table.Len() >= maxInAll:
		return nil, "", ErrTooMany
	}
	d := Device{Maker: by, Name: name, Topics: topics}
	for d.Login == "" || s.Get(d.Login) != nil {
		d.Login = newLogin(by.Owner, name)
	}
	return s.putWithNewPassword(d)
}

// Renew replaces a device's password, and returns the new one.
func (s *Store) Renew(by Maker, name string) (*Device, string, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	found := s.find(by.Owner, name)
	if found == nil {
		return nil, "", ErrUnknown
	}
	d := *found
	d.Maker = by
	return s.putWithNewPassword(d)
}

func (s *Store) putWithNewPassword(d Device) (*Device, string, error) {
	password := strings.ToLower(rand.Text())
	d.Hash, d.Changed = hashOf([]byte(password)), time.Now().UTC()
	return &d, password, s.table.Put(d.Login, &d)
}

// Revoke ends a login.
func (s *Store) Revoke(owner, name string) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	found := s.find(owner, name)
	if found == nil {
		return ErrUnknown
	}
	return s.table.Delete(func(d *Device) bool { return d == found })
}

// newLogin returns a name such as "alice.bathroom-scale.k7f2qx", of at most the 32
// bytes that small devices take. Its random end keeps an owner from choosing
// someone's name, and a new device from inheriting what a revoked one left.
func newLogin(owner, name string) string {
	return shorten(owner, 10) + "." + shorten(name, 14) + "." + strings.ToLower(rand.Text()[:6])
}

var notPlain = regexp.MustCompile(`[^a-z0-9]+`)

func shorten(text string, length int) string {
	plain := strings.Trim(notPlain.ReplaceAllString(strings.ToLower(text), "-"), "-")
	return cmp.Or(strings.TrimRight(plain[:min(len(plain), length)], "-"), "x")
}
