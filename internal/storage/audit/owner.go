package audit

import (
	"iter"
	"math"

	"go.etcd.io/bbolt"
)

// Of yields all of an owner's own entries, the newest hour first. It reads an hour at
// a time, so that a slow caller does not hold the database.
func (r *Record) Of(owner string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		_ = r.Flush() // logged there; older entries are still worth having
		owner := Subject{Owner: owner}.clipped().Owner
		for hour := int64(math.MaxUint32); owner != "" && hour >= 0; {
			var found []Entry
			err := r.table.db.View(func(tx *bbolt.Tx) (err error) {
				rows := readBackFrom(tx.Bucket(rowsBucket), prefixOf(owner), uint32(hour))
				if hour = rows.hour(); hour >= 0 {
					found, err = rows.take(hour, &Query{Owner: owner}, nil)
				}
				return err
			})
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, e := range found {
				if !yield(e, nil) {
					return
				}
			}
		}
	}
}
