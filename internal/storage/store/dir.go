// Package store owns the data folder: its format version, its lock, the bbolt
// files in it, and a journal that commits many changes with one sync.
//
// Nothing here repairs or replaces a file that it cannot read.
package store

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"go.etcd.io/bbolt"
)

// formatVersion covers every file in the folder. Raising it needs a migration.
const formatVersion = 2

const minSecretLength = 16

// Dir is an open data folder. One process has it at a time.
type Dir struct {
	path string
	mu   sync.Mutex
	dbs  map[string]*bbolt.DB
}

// Open makes or opens the data folder at path, and locks it. The readers must
// accept a folder of an older format before it is migrated.
func Open(path string, readers ...Reader) (*Dir, error) {
	d := &Dir{path: path, dbs: map[string]*bbolt.DB{}}
	if err := d.open(readers); err != nil {
		return nil, errors.Join(fmt.Errorf("data folder %s: %w", path, err), d.Close())
	}
	return d, nil
}

func (d *Dir) open(readers []Reader) error {
	if err := os.MkdirAll(d.path, 0o700); err != nil {
		return err
	}
	version, err := d.readFormat()
	if err != nil {
		return err
	}
	// A mounted volume may belong to someone else; the files in it are private anyway.
	if err := os.Chmod(d.path, 0o700); err != nil && !errors.Is(err, fs.ErrPermission) { //nolint:gosec // a folder needs its x bit
		return err
	}
	// bbolt's file lock works on every system that we build for.
	lock, err := openLock(filepath.Join(d.path, "lock.db"))
	if err != nil {
		return err
	}
	if version < formatVersion {
		err = d.migrate(readers)
	} else {
		err = checkFolder(d.path, nil)
	}
	if err != nil {
		return errors.Join(err, lock.Close())
	}
	d.dbs["lock"] = lock
	_ = d.scrubIfDue() // a full disk must not stop the start; Close tries again, and reports
	return nil
}

// migrate brings a locked folder from format 1 to format 2, which only adds files
// and optional fields. So no record is rewritten: the one step is to replace the
// file "format", which keeps older versions from ignoring those fields. A crash
// leaves a whole folder of one format or the other.
func (d *Dir) migrate(readers []Reader) error {
	// A damaged folder stays fit for the version that wrote it.
	if err := checkFolder(d.path, readers); err != nil {
		return err
	}
	return d.writeFormat()
}

func (d *Dir) writeFormat() error {
	return WriteFile(filepath.Join(d.path, "format"), fmt.Appendln(nil, formatVersion), 0o600)
}

// readFormat returns the folder's format. A new folder gets the present one.
func (d *Dir) readFormat() (int, error) {
	text, err := os.ReadFile(filepath.Join(d.path, "format"))
	if errors.Is(err, fs.ErrNotExist) {
		if found, _ := fs.Glob(os.DirFS(d.path), "*.db"); len(found) > 0 {
			return 0, fmt.Errorf(`it holds %s but no file "format"; restore that file, or choose an empty folder`, found[0])
		}
		return formatVersion, d.writeFormat()
	}
	if err != nil {
		return 0, err
	}
	return parseFormat(text)
}

func parseFormat(text []byte) (int, error) {
	version, err := strconv.Atoi(strings.TrimSpace(string(text)))
	switch {
	case err != nil || version < 1:
		return 0, errors.New(`the file "format" is damaged: it should hold a version number`)
	case version > formatVersion:
		return 0, fmt.Errorf("it has format %d, from a newer mqttguard; this one reads up to format %d", version, formatVersion)
	}
	return version, nil
}

// DB opens the database name.db, after checking it for damage. Close closes it.
func (d *Dir) DB(name string) (*bbolt.DB, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if db := d.dbs[name]; db != nil {
		return db, nil
	}
	path := filepath.Join(d.path, name+".db")
	err := createIfAbsent(path)
	if err == nil && !slices.Contains(databases, name) { // those were checked with the folder
		err = checkDB(path)
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	db, err := openDB(path)
	if err == nil {
		d.dbs[name] = db
	}
	return db, err
}

// Secret returns the folder's key for pseudonyms and noise, making it on first use.
func (d *Dir) Secret() ([]byte, error) {
	path := filepath.Join(d.path, "secret")
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		key := make([]byte, 32)
		_, _ = rand.Read(key) // never fails
		if err := WriteFile(path, []byte(hex.EncodeToString(key)+"\n"), 0o600); err != nil {
			return nil, err
		}
	}
	return ReadSecret(path)
}

// ReadSecret reads a key file. White space around the key does not count, so
// that nodes agree however the file was copied.
func ReadSecret(path string) ([]byte, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the secret: %w", err)
	}
	secret := strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff"))
	if len(secret) < minSecretLength {
		return nil, fmt.Errorf("%s: the secret needs at least %d random bytes; make one with: openssl rand -hex 32", path, minSecretLength)
	}
	return []byte(secret), nil
}

// Close closes the databases and releases the folder.
func (d *Dir) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	var errs []error
	lock := d.dbs["lock"]
	for _, db := range d.dbs {
		if db != lock {
			errs = append(errs, db.Close())
		}
	}
	if lock != nil {
		errs = append(errs, d.scrubIfDue(), lock.Close())
	}
	clear(d.dbs)
	return errors.Join(errs...)
}
