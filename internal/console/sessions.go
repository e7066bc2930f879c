package console

import (
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard/tokens"
)

const (
	sessionLifetime = 12 * time.Hour
	sessionsPerUser = 16
)

// sessions are the logins of browsers. They are kept in memory only, so a
// restart logs everyone out.
type sessions struct {
	mu     sync.Mutex
	byHash map[tokenHash]session // hashed, so that the time of a lookup tells nothing of a token
	swept  time.Time
	byUser map[string][]tokenHash // oldest first
}

type tokenHash [sha256.Size]byte

type session struct {
	user, stamp string
	signOn      *tokens.Login // in place of a stamp
	expires     time.Time
}

func hashOf(token string) tokenHash { return sha256.Sum256([]byte(token)) }

func (s *sessions) start(login session, now time.Time) (token string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byHash == nil {
		s.byHash, s.byUser = map[tokenHash]session{}, map[string][]tokenHash{}
	}
	if now.Sub(s.swept) > time.Hour {
		s.sweep(now)
	}
	own := slices.DeleteFunc(s.byUser[login.user], s.hasEnded)
	if len(own) == sessionsPerUser {
		delete(s.byHash, own[0])
		own = own[1:]
	}
	token = rand.Text()
	login.expires = now.Add(sessionLifetime)
	s.byUser[login.user] = append(own, hashOf(token))
	s.byHash[hashOf(token)] = login
	return token
}

func (s *sessions) hasEnded(h tokenHash) bool { return s.byHash[h].user == "" }

func (s *sessions) sweep(now time.Time) {
	maps.DeleteFunc(s.byHash, func(_ tokenHash, found session) bool { return now.After(found.expires) })
	maps.DeleteFunc(s.byUser, func(_ string, own []tokenHash) bool {
		return len(slices.DeleteFunc(slices.Clone(own), s.hasEnded)) == 0
	})
	s.swept = now
}

func (s *sessions) find(token string, now time.Time) (session, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := s.byHash[hashOf(token)]
	return found, now.Before(found.expires)
}

func (s *sessions) end(token string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byHash, hashOf(token))
}
