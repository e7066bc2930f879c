package audit

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"time"

	"go.etcd.io/bbolt"
)

// staleness is how far behind the counters an answer may be. It keeps readers
// from forcing a write to disk with every request.
const staleness = 250 * time.Millisecond

// Query selects from one owner's activity. Zero fields select everything.
type Query struct {
	Owner     string
	Since     time.Time
	Topic     string
	Requester string
	Event     Event
	Outcome   Outcome
	// Allowed leaves out refusals.
	Allowed bool
	// Others leaves out what the owner did in person.
	Others bool

	Offset, Limit int
}

func (q *Query) matches(e *Entry) bool {
	return !e.Last.Before(q.Since) &&
		(q.Topic == "" || q.Topic == e.Topic) &&
		(q.Requester == "" || q.Requester == e.Requester) &&
		(q.Event == "" || q.Event == e.Event) &&
		(!q.Allowed || e.Outcome != Denied) &&
		(q.Outcome == "" || q.Outcome == e.Outcome) &&
		(!q.Others || e.Requester != q.Owner)
}

// Activity returns an owner's entries and the operator's policy changes,
// newest first, and whether more follow.
func (r *Record) Activity(q Query) (entries []Entry, more bool, err error) {
	if q.Owner == "" {
		return nil, false, nil // what belongs to no one is no one's to read
	}
	_ = r.flushUnlessWithin(staleness) // logged there; older entries are still worth showing
	asked := Subject{Owner: q.Owner, Topic: q.Topic, Requester: q.Requester}.clipped()
	q.Owner, q.Topic, q.Requester = asked.Owner, asked.Topic, asked.Requester
	if oldest := time.Now().Add(-r.table.retention); q.Since.Before(oldest) {
		q.Since = oldest
	}
	end := math.MaxInt
	if q.Limit > 0 {
		end = q.Offset + q.Limit
	}

	err = r.table.db.View(func(tx *bbolt.Tx) error {
		for _, s := range []shelf{shelfOf(q.Owner), operatorShelf} {
			found, err := newest(tx.Bucket(rowsBucket).Cursor(), s, &q, end)
			if err != nil {
				return err
			}
			entries = append(entries, found...)
		}
		return nil
	})
	if err != nil {
		return nil, false, err
	}
	slices.SortStableFunc(entries, func(a, b Entry) int {
		return cmp.Or(cmp.Compare(hourOf(b.First), hourOf(a.First)), b.Last.Compare(a.Last))
	})
	return entries[min(q.Offset, len(entries)):min(end, len(entries))], len(entries) > end, nil
}

// newest reads a shelf backwards, in whole hours, until it has more than enough.
func newest(c *bbolt.Cursor, s shelf, q *Query, enough int) ([]Entry, error) {
	end := s.startOf(math.MaxUint32)
	c.Seek(end[:])
	var found []Entry
	var hour uint32
	for key, value := c.Prev(); bytes.HasPrefix(key, s[:]); key, value = c.Prev() {
		e, err := decode(value)
		if err != nil {
			return nil, err
		}
		// A row can reach a few seconds into the next hour.
		if hourOf(e.First)+1 < hourOf(q.Since) || hourOf(e.First) != hour && len(found) > enough {
			break
		}
		hour = hourOf(e.First)
		if q.matches(&e) {
			found = append(found, e)
		}
	}
	return found, nil
}
