package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"
)

// databases are checked together before anything is written, so that a damaged
// folder stays as it is. The folder may hold other programs' files too.
var databases = []string{"sessions", "context", "activity", "accounts", "throttles", "erasures", "bridge", "sync", "hook"}

// A Reader reads a database that is open for reading only, and says if its records are damaged.
type Reader struct {
	Name string // as for [Dir.DB]
	Read func(*bbolt.DB) error
}

// Damaged describes a file that cannot be trusted, and what to do about it.
func Damaged(cause error) error {
	return fmt.Errorf("the file is damaged (%w); restore it from a backup, or move it away to start without its contents", cause)
}

// checkFolder checks each of the databases that the folder has.
func checkFolder(folder string, readers []Reader) error {
	for _, name := range databases {
		var reads []func(*bbolt.DB) error
		for _, r := range readers {
			if r.Name == name {
				reads = append(reads, r.Read)
			}
		}
		if err := checkDB(filepath.Join(folder, name+".db"), reads...); err != nil {
			return fmt.Errorf("%s.db: %w", name, err)
		}
	}
	return nil
}

// checkDB reads a file through, if there is one, without the right to write to it.
func checkDB(path string, reads ...func(*bbolt.DB) error) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer file.Close()
	m, err := newestMeta(file)
	if err == nil {
		_, err = usedPagesOf(file, m)
	}
	if err != nil {
		return Damaged(err)
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, ReadOnly: true})
	if err != nil {
		return err
	}
	defer db.Close()
	if err := db.View(checkContents); err != nil {
		return Damaged(err)
	}
	for _, read := range reads {
		if err := read(db); err != nil {
			return err
		}
	}
	return nil
}

func usedPagesOf(file *os.File, m meta) ([]bool, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	return usedPages(file, info.Size(), m)
}

// checkContents needs pages that are safe to follow.
func checkContents(tx *bbolt.Tx) (err error) {
	for range tx.Check() { // its messages quote keys, so they stay out of ours
		err = errors.New("its pages do not fit together")
	}
	if err != nil {
		return err
	}
	return eachRecord(tx, func(_, _ []byte) error { return nil })
}
