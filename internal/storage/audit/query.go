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
	// AndHistory adds queries for the past to Event.
	AndHistory bool
	// Others leaves out what the owner read and wrote in person.
	Others bool
	// Sees says of which of the operator's policies the owner may learn the changes. Without it, of none.
	Sees interface{ Has(policy string) bool } // no func, as released programs may compare queries

	Offset, Limit int
}

// Policies makes a function the value of [Query.Sees].
type Policies func(name string) bool

// Has calls the function.
func (has Policies) Has(name string) bool { return has(name) }

func (q *Query) matches(e *Entry) bool {
	return !e.Last.Before(q.Since) &&
		(q.Topic == "" || q.Topic == e.Topic) &&
		(q.Requester == "" || q.Requester == e.Requester) &&
		(q.Event == "" || q.Event == e.Event || q.AndHistory && e.Event == History) &&
		(!q.Allowed || e.Outcome != Denied) &&
		(q.Outcome == "" || q.Outcome == e.Outcome) &&
		(!q.Others || e.Requester != q.Owner || e.Event == Export || e.Event == Erasure) &&
		(e.Owner != "" || e.Policy == "" || q.Sees != nil && q.Sees.Has(e.Policy))
}

// Activity returns an owner's entries and the operator's policy changes,
// newest first, and whether more follow.
func (r *Record) Activity(q Query) (entries []Entry, more bool, err error) {
	skip := q.Offset
	err = r.Each(q, func(e Entry) bool {
		if more = q.Limit > 0 && len(entries) == q.Limit; skip > 0 {
			skip--
		} else if !more {
			entries = append(entries, e)
		}
		return !more
	})
	if err != nil {
		return nil, false, err
	}
	return entries, more, nil
}

// Each visits the entries of Activity, without its offset and limit, until visit returns false.
func (r *Record) Each(q Query, visit func(Entry) bool) error {
	if q.Owner == "" {
		return nil // what belongs to no one is no one's to read
	}
	_ = r.flushUnlessWithin(staleness) // logged there; older entries are still worth showing
	asked := Subject{Owner: q.Owner, Topic: q.Topic, Requester: q.Requester}.clipped()
	q.Owner, q.Topic, q.Requester = asked.Owner, asked.Topic, asked.Requester
	if oldest := time.Now().Add(-r.table.retention); q.Since.Before(oldest) {
		q.Since = oldest
	}

	return r.table.db.View(func(tx *bbolt.Tx) error {
		rows := tx.Bucket(rowsBucket)
		own, operators := readBack(rows, prefixOf(q.Owner)), readBack(rows, operatorPrefix)
		for { // an hour at a time, so that no more is kept in memory
			hour := max(own.hour(), operators.hour())
			// A row can reach a few seconds into the next hour.
			if hour < 0 || hour+1 < int64(hourOf(q.Since)) {
				return nil
			}
			found, ownErr := own.take(hour, &q, nil)
			found, operatorsErr := operators.take(hour, &q, found)
			if err := cmp.Or(ownErr, operatorsErr); err != nil {
				return err
			}
			slices.SortStableFunc(found, func(a, b Entry) int {
				return cmp.Or(b.Last.Compare(a.Last), cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Requester, b.Requester))
			})
			for _, e := range found {
				if !visit(e) {
					return nil
				}
			}
		}
	})
}

// A reader goes through one owner's rows, from the newest.
type reader struct {
	cursor     *bbolt.Cursor
	prefix     ownerPrefix
	key, value []byte
}

func readBack(rows *bbolt.Bucket, p ownerPrefix) *reader {
	return readBackFrom(rows, p, math.MaxUint32)
}

// readBackFrom starts with the newest row before an hour.
func readBackFrom(rows *bbolt.Bucket, p ownerPrefix, hour uint32) *reader {
	r := &reader{cursor: rows.Cursor(), prefix: p}
	end := p.startOf(hour)
	r.cursor.Seek(end[:])
	r.key, r.value = r.cursor.Prev()
	return r
}

// hour is that of the next row, or -1 at the end.
func (r *reader) hour() int64 {
	if len(r.key) != keySize || !bytes.HasPrefix(r.key, r.prefix[:]) {
		return -1
	}
	return int64((*rowKey)(r.key).hour())
}

// take appends the rows of one hour that match.
func (r *reader) take(hour int64, q *Query, found []Entry) ([]Entry, error) {
	for ; r.hour() == hour; r.key, r.value = r.cursor.Prev() {
		e, err := decode(r.value)
		if err != nil {
			return nil, err
		}
		if q.matches(&e) {
			found = append(found, e)
		}
	}
	return found, nil
}
