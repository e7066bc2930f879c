package store

import (
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	// lockWait covers a predecessor that is just exiting.
	lockWait = 500 * time.Millisecond
	// addressSpace is mapped for each file, and costs no memory. A file that outgrows
	// its mapping cannot be written until all readers are done, and a backup reads for long.
	addressSpace = bits.UintSize / 64 * 8 << 30
	// growthStep is how much a file grows by at a time.
	growthStep = 512 << 10
)

var metaBucket, versionKey = []byte("meta"), []byte("version")

// openDB opens a file that was checked, or makes one.
func openDB(path string) (*bbolt.DB, error) {
	options := &bbolt.Options{Timeout: lockWait, FreelistType: bbolt.FreelistMapType}
	// On Windows the file would get that size. Under a limit, the heap needs the space more.
	if runtime.GOOS != "windows" && !addressSpaceIsLimited() {
		options.InitialMmapSize = addressSpace
	}
	db, err := bbolt.Open(path, 0o600, options)
	if errors.Is(err, syscall.ENOMEM) { // the system may have little address space
		options.InitialMmapSize = 0
		db, err = bbolt.Open(path, 0o600, options)
	}
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, lockedError(path)
	case err != nil:
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	db.AllocSize = growthStep
	return db, nil
}

func lockedError(path string) error {
	return fmt.Errorf("%s is locked: another mqttguard is using this folder", path)
}

// openLock opens the one database that two processes may make at the same time,
// and that may thus be empty.
func openLock(path string) (*bbolt.DB, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		if err := checkDB(path); errors.Is(err, bolterrors.ErrTimeout) {
			return nil, lockedError(path)
		} else if err != nil {
			return nil, fmt.Errorf("%s: %w", filepath.Base(path), err)
		}
	}
	return openDB(path)
}

// createIfAbsent makes an empty database in one step. A crash or a full disk thus
// leaves no file that is cut short, and one that is can only be damaged.
func createIfAbsent(path string) error {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	fresh := path + ".new"
	if err := os.RemoveAll(fresh); err != nil {
		return err
	}
	db, err := bbolt.Open(fresh, 0o600, &bbolt.Options{Timeout: lockWait})
	if err == nil {
		err = db.Close()
	}
	if err == nil {
		err = os.Rename(fresh, path)
	}
	if err != nil {
		return errors.Join(err, os.RemoveAll(fresh))
	}
	return syncFolder(os.Open(filepath.Dir(path)))
}

// Prepare sets up the buckets of a new database, and refuses one that has a newer
// format. An older one is marked as this format, so the caller must read its
// records too. The format is a number, kept under "version" in the bucket "meta".
func Prepare(db *bbolt.DB, format string, buckets ...[]byte) error {
	ready := false
	err := db.View(func(tx *bbolt.Tx) error {
		found, err := FormatOf(tx, format)
		ready = found == format && !slices.ContainsFunc(buckets, func(name []byte) bool { return tx.Bucket(name) == nil })
		return err
	})
	if err != nil || ready {
		return err
	}
	return db.Update(func(tx *bbolt.Tx) error {
		for _, name := range append([][]byte{metaBucket}, buckets...) {
			if _, err := tx.CreateBucketIfNotExists(name); err != nil {
				return err
			}
		}
		return tx.Bucket(metaBucket).Put(versionKey, []byte(format))
	})
}

// FormatOf returns the format that Prepare has set, or "". It refuses one above newest.
func FormatOf(tx *bbolt.Tx, newest string) (string, error) {
	meta := tx.Bucket(metaBucket)
	if meta == nil || meta.Get(versionKey) == nil {
		return "", nil
	}
	found := string(meta.Get(versionKey))
	if !isAtMost(found, newest) {
		return "", fmt.Errorf("it has format %.20q, and this version reads only up to %q; use a newer mqttguard", found, newest)
	}
	return found, nil
}

func isAtMost(found, limit string) bool {
	n, err := strconv.Atoi(found)
	newest, _ := strconv.Atoi(limit)
	return err == nil && n >= 1 && n <= newest
}
