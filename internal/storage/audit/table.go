package audit

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// The new rows that one account gets in an hour before they are merged.
const (
	hourlyRows     = 10_000
	hourlyRefusals = 1_000
)

// table is the record on disk. Only reading is safe for concurrent use.
type table struct {
	db        *bbolt.DB
	retention time.Duration
	maxBytes  int64

	canLogIn func(owner string) bool

	size    int64
	trimmed time.Time
	hour    uint32          // the hour that made counts for
	made    map[account]int // new rows
}

func openTable(db *bbolt.DB, retention time.Duration, maxBytes int64, now time.Time) (*table, error) {
	if err := store.Prepare(db, formatVersion, rowsBucket); err != nil {
		return nil, err
	}
	t := &table{db: db, retention: retention, maxBytes: maxBytes}
	return t, t.trim(now)
}

// cost is the room a row takes in the file: bbolt adds 16 bytes to it, and
// leaves the pages that it splits half empty.
func cost(value []byte) int64 { return 2 * int64(16+keySize+len(value)) }

// add writes a batch in one transaction, and returns it as it was filed.
func (t *table) add(batch []Entry, now time.Time) ([]Entry, error) {
	if hour := hourOf(now); hour != t.hour {
		t.hour, t.made = hour, map[account]int{}
	}
	filed := make([]Entry, 0, len(batch))
	var growth int64
	err := t.db.Update(func(tx *bbolt.Tx) error {
		rows := tx.Bucket(rowsBucket)
		cursor := rows.Cursor()
		grouped := t.group(cursor, batch)
		// bbolt inserts in key order much faster than at random.
		for _, key := range slices.SortedFunc(maps.Keys(grouped), compareKeys) {
			e := *grouped[key]
			filed = append(filed, e)
			if old := find(cursor, key[:]); old != nil {
				growth -= cost(old)
				if earlier, err := decode(old); err == nil {
					e.absorb(earlier)
				}
			}
			value := e.encode()
			growth += cost(value)
			if err := rows.Put(key[:], value); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	t.size += growth
	return filed, nil
}

// group sums a batch by row, merging what goes beyond an account's allowance. It changes the batch.
func (t *table) group(rows *bbolt.Cursor, batch []Entry) map[rowKey]*Entry {
	grouped := make(map[rowKey]*Entry, len(batch))
	for i := range batch {
		e := &batch[i]
		key := e.key()
		if grouped[key] == nil && find(rows, key[:]) == nil && !t.allowRow(e.account()) {
			// Real owners still learn who wrote to them. Invented ones get no row.
			e.Subject = e.merged(!e.account().writer || hasRows(rows, e.Owner))
			key = e.key()
		}
		if same := grouped[key]; same != nil {
			same.absorb(*e)
		} else {
			grouped[key] = e
		}
	}
	return grouped
}

func (t *table) allowRow(a account) bool {
	allowance := hourlyRows
	if a.refused {
		allowance = hourlyRefusals
	}
	t.made[a]++
	return t.made[a] <= allowance
}

func hasRows(rows *bbolt.Cursor, owner string) bool {
	prefix := prefixOf(owner)
	return find(rows, prefix[:]) != nil
}

// find returns the first row whose key starts with prefix, or nil. Bucket.Get would make a cursor each time.
func find(rows *bbolt.Cursor, prefix []byte) []byte {
	if key, value := rows.Seek(prefix); bytes.HasPrefix(key, prefix) {
		return value
	}
	return nil
}

func compareKeys(a, b rowKey) int { return bytes.Compare(a[:], b[:]) }
