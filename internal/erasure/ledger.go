// Package erasure keeps the record of what owners have erased, and sees each
// erasure through.
//
// The record comes first. Once it is on disk, nothing that it covers is given to
// anyone, however long the removal takes. It is never dropped, as it also keeps
// back the points that InfluxDB cannot delete, and those of a restored backup.
package erasure

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic/overlap"
	"github.com/mqttguard/mqttguard/internal/storage/table"
)

// The limits on one owner's record. An erasure replaces the earlier ones that it covers.
const (
	MaxPerOwner    = 200
	MaxFilterBytes = 1024
)

// Each erasure searches all queues and retained messages. So an owner can make
// a number at once, and then one in each interval.
const (
	burst    = 20
	Interval = 3 * time.Second
)

// ErrTooOften is the answer to an erasure that has to wait for the next Interval.
var ErrTooOften = errors.New("you have just made many erasures; wait a few seconds, or use one filter that covers the rest, such as #")

// Everything is the filter for all of an owner's topics, those that start with $ included.
const Everything = "#"

// ErrTooMany is the answer to an erasure beyond MaxPerOwner.
var ErrTooMany = fmt.Errorf("you have erased under %d different filters; use one that covers some of them, such as #", MaxPerOwner)

// Erasure is the removal of what was published on an owner's topics, up to a time.
type Erasure struct {
	Owner  string    `json:"owner"`
	Topics string    `json:"topics"` // a filter
	At     time.Time `json:"at"`
	Stage  Stage     `json:"stage"` // on this node
}

// Stage is how far an erasure has come. The spellings are part of the stored format.
type Stage string

// The stages.
const (
	Begun        Stage = "begun"
	PointsWait   Stage = "points_wait"   // the data folder is clear, and InfluxDB is not yet
	PointsRemain Stage = "points_remain" // InfluxDB does not delete; it is asked again at each start
	Done         Stage = "done"
)

// Matches reports whether a topic is under the filter, whoever owns it.
func (e Erasure) Matches(name string) bool {
	return e.Topics == Everything || topic.Match(e.Topics, name)
}

// Covers reports whether e erases a message.
func (e Erasure) Covers(owner, name string, published time.Time) bool {
	return owner == e.Owner && !published.After(e.At) && e.Matches(name)
}

func (e Erasure) includes(other Erasure) bool {
	return !e.At.Before(other.At) && (e.Topics == Everything || other.Topics != Everything && overlap.Covers(e.Topics, other.Topics))
}

// CheckFilter says why nothing can be erased under a filter, or returns nil.
func CheckFilter(filter string) error {
	if len(filter) > MaxFilterBytes {
		return fmt.Errorf("a filter cannot be longer than %d bytes", MaxFilterBytes)
	}
	return topic.CheckFilter(filter)
}

// record is one owner's erasures, oldest first. It is never empty.
type record []Erasure

// with adds e in the place of those that it includes, unless one includes it.
func (r record) with(e Erasure) record {
	if slices.ContainsFunc(r, func(known Erasure) bool { return known.includes(e) }) {
		return r
	}
	return append(slices.DeleteFunc(r, e.includes), e)
}

// Ledger holds all erasures. It is safe for concurrent use.
type Ledger struct {
	records     *table.Table[record]
	changing    sync.Mutex
	fullBurstAt map[string]time.Time // when an owner has her whole burst again; changing guards it
	worker
}

// Open reads the erasures that db holds. None goes on before Start.
func Open(db *bbolt.DB) (*Ledger, error) {
	records, err := table.Open[record](db, "erasures")
	return &Ledger{records: records, fullBurstAt: map[string]time.Time{}}, err
}

// Of returns an owner's erasures, oldest first. They must not be changed.
func (l *Ledger) Of(owner string) []Erasure {
	if r := l.records.Get(owner); r != nil {
		return *r
	}
	return nil
}

// Owners returns all who have erased something, in no order.
func (l *Ledger) Owners() (owners []string) {
	for _, r := range l.records.Where(func(r *record) bool { return len(*r) > 0 }) {
		owners = append(owners, (*r)[0].Owner)
	}
	return owners
}

// Changes counts the changes since Open, those of a stage included.
func (l *Ledger) Changes() uint64 { return l.records.Changes() }

// Until returns the time up to which an owner has erased a topic, or zero.
func (l *Ledger) Until(owner, name string) time.Time {
	for _, e := range slices.Backward(l.Of(owner)) {
		if e.Matches(name) {
			return e.At
		}
	}
	return time.Time{}
}

// Erase records an erasure up to now, and removes all from the data folder. InfluxDB
// follows in the background. After an error nothing was erased.
func (l *Ledger) Erase(owner, filter string) (Erasure, error) {
	e := Erasure{Owner: owner, Topics: filter, At: time.Now().UTC()}
	if !l.withinRate(owner) {
		return e, ErrTooOften
	}
	err := l.add(owner, []Erasure{e}, MaxPerOwner)
	return l.Current(e), err
}

func (l *Ledger) withinRate(owner string) bool {
	l.changing.Lock()
	defer l.changing.Unlock()
	now := time.Now()
	maps.DeleteFunc(l.fullBurstAt, func(_ string, at time.Time) bool { return at.Before(now) })
	fullBurstAt := cmp.Or(l.fullBurstAt[owner], now).Add(Interval)
	if fullBurstAt.Sub(now) > burst*Interval {
		return false
	}
	l.fullBurstAt[owner] = fullBurstAt
	return true
}

// Merge takes in an owner's erasures from another node, and carries out the new ones.
// The order in which nodes merge makes no difference.
func (l *Ledger) Merge(owner string, others []Erasure) error {
	return l.add(owner, others, len(l.Of(owner))+len(others))
}

func (l *Ledger) add(owner string, added []Erasure, limit int) error {
	for _, e := range added {
		if err := CheckFilter(e.Topics); err != nil {
			return err
		}
	}
	if owner == "" {
		return errors.New("an erasure needs an owner")
	}
	err := l.change(owner, func(r record) (record, error) {
		for _, e := range added {
			e.Owner, e.Stage = owner, Begun
			r = r.with(e)
		}
		if len(r) > limit {
			return nil, ErrTooMany
		}
		slices.SortStableFunc(r, func(a, b Erasure) int { return a.At.Compare(b.At) })
		return r, nil
	})
	if err == nil {
		l.clearFolder(owner)
		l.wake()
	}
	return err
}

// Current returns e with the stage that it has reached, or the erasure that has replaced it.
func (l *Ledger) Current(e Erasure) Erasure {
	for _, known := range l.Of(e.Owner) {
		if known.includes(e) {
			return known
		}
	}
	return e
}

func (l *Ledger) change(owner string, edit func(record) (record, error)) error {
	l.changing.Lock()
	defer l.changing.Unlock()
	old := l.Of(owner)
	edited, err := edit(slices.Clone(old))
	if err != nil || slices.Equal(old, edited) {
		return err
	}
	return l.records.Put(owner, &edited)
}

func (l *Ledger) advance(e Erasure, to Stage) error {
	return l.change(e.Owner, func(r record) (record, error) {
		if i := slices.Index(r, e); i >= 0 {
			r[i].Stage = to
		}
		return r, nil
	})
}
