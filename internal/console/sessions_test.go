package console

import (
	"testing"
	"time"
)

func TestSessionsEnd(t *testing.T) {
	var s sessions
	now := time.Now()
	bobs, oldest := s.start(session{user: "bob", stamp: "stamp"}, now), s.start(session{user: "alice", stamp: "stamp"}, now)
	var newest string
	for range sessionsPerUser {
		newest = s.start(session{user: "alice", stamp: "stamp"}, now)
	}
	for _, c := range []struct {
		what, token string
		at          time.Time
		want        bool
	}{
		{"the newest", newest, now, true},
		{"one too many", oldest, now, false},
		{"another user's", bobs, now, true},
		{"an expired one", bobs, now.Add(sessionLifetime), false},
		{"no token", "", now, false},
	} {
		if _, ok := s.find(c.token, c.at); ok != c.want {
			t.Errorf("%s: found is %v", c.what, ok)
		}
	}
	s.start(session{user: "carol", stamp: "stamp"}, now.Add(2*sessionLifetime))
	if len(s.byHash) != 1 || len(s.byUser) != 1 {
		t.Errorf("%d sessions of %d users are kept", len(s.byHash), len(s.byUser))
	}
}
