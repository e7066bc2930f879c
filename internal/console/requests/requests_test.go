package requests

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/store"
)

func TestRequestsExpireAndMakeRoom(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir, err := store.Open(t.TempDir())
	must(err)
	defer dir.Close()
	db, err := dir.DB("accounts")
	must(err)
	start := time.Date(2026, time.March, 1, 0, 0, 0, 0, time.UTC)
	s, err := Open(db, start)
	must(err)
	for i := range MaxPerAsker {
		must(s.Ask("bob", Wish{Owner: "alice", Data: fmt.Sprint(i)}, start))
	}
	lastMoment, another := start.Add(Lifetime-time.Second), Wish{Owner: "alice", Data: "more"}
	must(s.Ask("bob", Wish{Owner: "alice", Data: "0", Note: "this does not prolong it"}, lastMoment))
	if err := s.Ask("bob", another, lastMoment); !errors.Is(err, ErrTooMany) {
		t.Errorf("one too many gives %v", err)
	}
	id := s.To("alice", lastMoment)[0].ID
	must(s.Accept("bob", id))
	if waiting := s.To("alice", lastMoment); len(waiting) != MaxPerAsker {
		t.Errorf("the asker has accepted his own request: %d wait", len(waiting))
	}

	must(s.Ask("bob", another, start.Add(Lifetime)))
	s, err = Open(db, start) // what has expired is gone from the disk too
	must(err)
	if waiting := s.To("alice", start); len(waiting) != 1 || waiting[0].Wish != another {
		t.Errorf("%d requests wait, want only the new one", len(waiting))
	}
}
