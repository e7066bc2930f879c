package audit

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"go.etcd.io/bbolt"
)

const deletesPerTransaction = 10_000

// strangers is the account in which all owners without a login are trimmed. With
// one each, enough invented owners would shrink everybody's even share to nothing.
var strangers = account{name: "\x00"}.id()

// A stored row, as far as trimming cares.
type stored struct {
	key     rowKey
	account uint64
	cost    int64
}

// trim deletes what is past the retention time, once an hour, and makes room
// as soon as the table is over its size.
func (t *table) trim(now time.Time) error {
	if t.size <= t.maxBytes && now.Sub(t.trimmed) < time.Hour {
		return nil
	}
	current, expired, err := t.survey(hourOf(now.Add(-t.retention)))
	if err != nil {
		return err
	}
	t.size = totalCost(current) + totalCost(expired)
	doomed := expired
	if totalCost(current) > t.maxBytes {
		// A tenth is freed at a time, because a survey reads every row.
		doomed = append(doomed, excess(current, t.maxBytes/10*9)...)
	}
	slices.SortFunc(doomed, func(a, b stored) int { return compareKeys(a.key, b.key) })
	for chunk := range slices.Chunk(doomed, deletesPerTransaction) {
		if err := t.delete(chunk); err != nil {
			return err
		}
		t.size -= totalCost(chunk)
	}
	t.trimmed = now
	return nil
}

func (t *table) survey(oldestHour uint32) (current, expired []stored, err error) {
	err = t.db.View(func(tx *bbolt.Tx) error {
		return tx.Bucket(rowsBucket).ForEach(func(key, value []byte) error {
			if len(key) != keySize || len(value) < headerSize {
				return errDamaged
			}
			row := stored{rowKey(key), binary.BigEndian.Uint64(value), cost(value)}
			if row.key.hour() < oldestHour {
				expired = append(expired, row)
				return nil
			}
			if t.size > t.maxBytes { // or else the accounts do not matter
				if e, err := decode(value); err == nil && e.account().isStranger(t.canLogIn) {
					row.account = strangers
				}
			}
			current = append(current, row)
			return nil
		})
	})
	return current, expired, err
}

func (t *table) delete(rows []stored) error {
	return t.db.Update(func(tx *bbolt.Tx) error {
		bucket := tx.Bucket(rowsBucket)
		for i := range rows {
			if err := bucket.Delete(rows[i].key[:]); err != nil {
				return err
			}
		}
		return nil
	})
}

// excess picks the rows that must go for the rest to fit in room: the oldest
// ones of the accounts that take more than an even share.
func excess(rows []stored, room int64) []stored {
	used := map[uint64]int64{}
	for _, row := range rows {
		used[row.account] += row.cost
	}
	share := evenShare(slices.Sorted(maps.Values(used)), room)
	over := totalCost(rows) - room

	slices.SortFunc(rows, func(a, b stored) int { return cmp.Compare(a.key.hour(), b.key.hour()) })
	var doomed []stored
	for _, row := range rows {
		if over > 0 && used[row.account] > share {
			used[row.account] -= row.cost
			over -= row.cost
			doomed = append(doomed, row)
		}
	}
	return doomed
}

// evenShare is what each large account may keep once the smaller ones, which
// come first in sizes, have all they need.
func evenShare(sizes []int64, room int64) int64 {
	for i, size := range sizes {
		if share := room / int64(len(sizes)-i); size > share {
			return share
		}
		room -= size
	}
	return slices.Max(sizes)
}

func totalCost(rows []stored) (total int64) {
	for i := range rows {
		total += rows[i].cost
	}
	return total
}
