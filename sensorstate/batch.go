package sensorstate

import "go.etcd.io/bbolt"

// A transaction takes this much at most, which bounds the memory for saving.
const (
	maxTxRecords = 4096
	maxTxBytes   = 4 << 20
)

// batch writes records in as many transactions as they need.
type batch struct {
	db      *bbolt.DB
	changes []change
	bytes   int
}

// change puts a record, or deletes it if the record is nil.
type change struct{ bucket, key, record []byte }

func (b *batch) add(bucket, key, record []byte) error {
	if record != nil {
		record = withChecksum(record)
	}
	b.changes = append(b.changes, change{bucket, key, record})
	if b.bytes += len(record); len(b.changes) < maxTxRecords && b.bytes < maxTxBytes {
		return nil
	}
	return b.commit()
}

func (b *batch) commit() error {
	changes := b.changes
	if len(changes) == 0 {
		return nil
	}
	b.changes, b.bytes = nil, 0
	return b.db.Update(func(tx *bbolt.Tx) error {
		for _, c := range changes {
			if err := c.apply(tx.Bucket(c.bucket)); err != nil {
				return err
			}
		}
		return nil
	})
}

func (c change) apply(bucket *bbolt.Bucket) error {
	if c.record == nil {
		return bucket.Delete(c.key)
	}
	return bucket.Put(c.key, c.record)
}
