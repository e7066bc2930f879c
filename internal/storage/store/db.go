package store

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// lockWait covers a predecessor that is just exiting.
const lockWait = 500 * time.Millisecond

func openDB(path string) (*bbolt.DB, error) {
	var db *bbolt.DB
	err := checkDB(path)
	if err == nil {
		db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, FreelistType: bbolt.FreelistMapType})
	}
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s is locked: another mqttguard is using this folder", path)
	case err != nil:
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return db, nil
}

// damaged describes a file that cannot be trusted, and what to do about it.
func damaged(cause error) error {
	return fmt.Errorf("the file is damaged (%w); restore it from a backup, or move it away to start without its contents", cause)
}

// checkDB reads an existing file through, without the right to write to it.
func checkDB(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Size() == 0 {
		return nil //nolint:nilerr // nothing to check; opening creates the file, or says why not
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, ReadOnly: true})
	if errors.Is(err, bolterrors.ErrTimeout) || errors.Is(err, os.ErrPermission) {
		return err
	}
	if err != nil {
		return damaged(err)
	}
	defer db.Close()
	if err := db.View(func(tx *bbolt.Tx) error { return checkPages(tx, info.Size()) }); err != nil {
		return damaged(err)
	}
	return nil
}

func checkPages(tx *bbolt.Tx, fileSize int64) (err error) {
	if tx.Size() > fileSize {
		return errors.New("it is cut short")
	}
	// bbolt panics or faults on a bad page. Its messages quote keys, so they stay out of ours.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = errors.New("a page is unreadable")
		}
	}()
	if err := tx.ForEach(func(_ []byte, b *bbolt.Bucket) error { return walk(b) }); err != nil {
		return err
	}
	for range tx.Check() {
		err = errors.New("its pages do not fit together")
	}
	return err
}

func walk(b *bbolt.Bucket) error {
	return b.ForEachBucket(func(name []byte) error { return walk(b.Bucket(name)) })
}

// Prepare sets up the buckets of a new database, and refuses one that has a newer
// format. An older one is marked as this format, so the caller must read its
// records too. The format is a number, kept under "version" in the bucket "meta".
func Prepare(db *bbolt.DB, format string, buckets ...[]byte) error {
	return db.Update(func(tx *bbolt.Tx) error {
		meta, err := tx.CreateBucketIfNotExists([]byte("meta"))
		if err != nil {
			return err
		}
		key := []byte("version")
		if found := meta.Get(key); found != nil && !isAtMost(string(found), format) {
			return fmt.Errorf("it has format %q, and this version reads only up to %q; use a newer mqttguard", found, format)
		}
		for _, name := range buckets {
			if _, err := tx.CreateBucketIfNotExists(name); err != nil {
				return err
			}
		}
		return meta.Put(key, []byte(format))
	})
}

func isAtMost(found, limit string) bool {
	n, err := strconv.Atoi(found)
	newest, _ := strconv.Atoi(limit)
	return err == nil && n >= 1 && n <= newest
}
