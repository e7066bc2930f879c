package erasure

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/history"
)

func emptyDB(t *testing.T) *bbolt.DB {
	t.Helper()
	db, err := bbolt.Open(filepath.Join(t.TempDir(), "test.db"), 0o600, &bbolt.Options{NoSync: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func ledgerIn(t *testing.T, db *bbolt.DB) *Ledger {
	t.Helper()
	l, err := Open(db)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestAnErasureGoesOnUntilItIsDone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		disk, database, deletions := errors.New("full"), errors.New("down"), 0
		steps := Steps{
			ClearFolder: func(Erasure) error {
				mu.Lock()
				defer mu.Unlock()
				return disk
			},
			DeletePoints: func(context.Context, Erasure) error {
				mu.Lock()
				defer mu.Unlock()
				deletions++
				return database
			},
		}
		db, log := emptyDB(t), slog.New(slog.DiscardHandler)
		e, err := ledgerIn(t, db).Erase("ann", "a/#") // and the process dies
		l := ledgerIn(t, db)
		if err != nil || !l.Until("ann", "a/b").Equal(e.At) || !l.Until("ann", "b").IsZero() || !l.Until("bob", "a/b").IsZero() {
			t.Fatalf("after a crash: %v, %v", l.Of("ann"), err)
		}
		stop := l.Start(steps, log)
		expect := func(want Stage, withDisk, withDatabase error) {
			t.Helper()
			mu.Lock()
			disk, database, deletions = withDisk, withDatabase, 0
			mu.Unlock()
			time.Sleep(time.Minute)
			synctest.Wait()
			if got := l.Current(e).Stage; got != want {
				t.Errorf("stage %s, want %s", got, want)
			}
		}
		expect(Begun, errors.New("full"), nil)
		expect(PointsWait, nil, errors.New("down"))
		if expect(PointsRemain, nil, history.ErrCannotDelete); deletions != 1 {
			t.Errorf("a database that cannot delete was asked %d times", deletions)
		}
		_ = stop()
		l, database = ledgerIn(t, db), nil
		stop = l.Start(steps, log)
		expect(Done, nil, nil)
		_ = stop()
	})
}

func TestMergingGivesTheSameInAnyOrder(t *testing.T) {
	at := func(second int64, filter string) Erasure {
		return Erasure{Owner: "ann", Topics: filter, At: time.Unix(second, 0).UTC(), Stage: Begun}
	}
	all := []Erasure{at(1, "$x/a"), at(2, "#"), at(3, "a/b"), at(4, "a/+"), at(5, "a/b"), at(6, "+/#")}
	for turn := range all {
		l := ledgerIn(t, emptyDB(t))
		for _, e := range slices.Concat(all[turn:], all) {
			if e.Stage = Done; l.Merge("ann", []Erasure{e}) != nil {
				t.Fatal("merging failed")
			}
		}
		if got, want := l.Of("ann"), []Erasure{all[1], all[5]}; !slices.Equal(got, want) || l.Until("ann", "$x/a").Unix() != 2 {
			t.Errorf("from %d on: %v", turn, got)
		}
	}
}

func TestAFullRecordStillTakesAWiderFilter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := ledgerIn(t, emptyDB(t))
		for i := range MaxPerOwner + 1 {
			if _, err := l.Erase("ann", fmt.Sprint("a/", i)); errors.Is(err, ErrTooMany) != (i == MaxPerOwner) {
				t.Fatalf("erasure %d: %v", i, err)
			}
			time.Sleep(Interval)
		}
		if _, err := l.Erase("ann", "a/#"); err != nil || len(l.Of("ann")) != 1 {
			t.Errorf("%d are left, %v", len(l.Of("ann")), err)
		}
	})
}

func TestAnOwnerCannotEraseWithoutPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := ledgerIn(t, emptyDB(t))
		erased := func(owner string) (count int) {
			for range 2 * burst {
				if _, err := l.Erase(owner, "#"); err == nil {
					count++
				} else if !errors.Is(err, ErrTooOften) {
					t.Fatal(err)
				}
			}
			return count
		}
		first, other := erased("ann"), erased("bob")
		time.Sleep(Interval)
		if later := erased("ann"); first != burst || other != burst || later != 1 {
			t.Errorf("%d at once and %d later, and %d of another owner", first, later, other)
		}
	})
}
