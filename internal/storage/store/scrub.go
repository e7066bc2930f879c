package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"
)

const (
	// scrubMark is a file that is there while free pages may hold erased data.
	scrubMark = "scrub"
	// scrubTxBytes bounds the memory that copying a database takes.
	scrubTxBytes = 16 << 20
)

// scrubbed are the databases that can hold a payload, or a digest of one.
var scrubbed = []string{"sessions.db", "context.db", "bridge.db"}

// ScrubLater has the databases written anew when the folder is closed or, after a
// crash, opened. bbolt leaves what it deletes in free pages until it needs them again.
func (d *Dir) ScrubLater() error { return WriteFile(filepath.Join(d.path, scrubMark), nil, 0o600) }

// scrubIfDue needs the folder locked, and its other databases closed.
func (d *Dir) scrubIfDue() error {
	mark := filepath.Join(d.path, scrubMark)
	if _, err := os.Lstat(mark); err != nil {
		return nil //nolint:nilerr // none is due
	}
	for _, name := range scrubbed {
		if err := rewrite(filepath.Join(d.path, name)); err != nil {
			return fmt.Errorf("removing erased data from %s: %w", name, err)
		}
	}
	if err := syncFolder(os.Open(d.path)); err != nil {
		return err
	}
	return os.Remove(mark)
}

// rewrite replaces a database by a copy of its records. A crash leaves the one or the other.
func rewrite(path string) error {
	fresh := path + ".new"
	if err := os.Remove(fresh); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	from, err := openDB(path)
	if err != nil {
		return err
	}
	if err := errors.Join(copyDB(from, fresh), from.Close()); err != nil {
		return errors.Join(err, os.Remove(fresh))
	}
	return os.Rename(fresh, path)
}

func copyDB(from *bbolt.DB, path string) error {
	to, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, NoSync: true})
	if err != nil {
		return err
	}
	return errors.Join(bbolt.Compact(to, from, scrubTxBytes), to.Sync(), to.Close())
}
