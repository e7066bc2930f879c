package store

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"go.etcd.io/bbolt"
)

// lostAndFound is at the top of a file system, and only root can read it.
const lostAndFound = "lost+found"

// Backup writes all files of the folder to w, as a gzipped tar archive. The open
// databases are in it as they were at one moment, and can be written meanwhile.
func (d *Dir) Backup(w io.Writer) error {
	snapshots, err := d.snapshot()
	defer rollBack(snapshots)
	if err != nil {
		return err
	}
	zipped, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // fails only for an unknown level
	archive := tar.NewWriter(zipped)
	for _, name := range slices.Sorted(maps.Keys(snapshots)) {
		if err := addSnapshot(archive, name, snapshots[name]); err != nil {
			return fmt.Errorf("copying %s: %w", name, err)
		}
		_ = snapshots[name].Rollback() // early, as its file cannot reuse pages until then
	}
	folder := os.DirFS(d.path)
	err = fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case name == lostAndFound && entry.IsDir():
			return fs.SkipDir
		case snapshots[name] != nil || isTemporary(entry.Name()):
			return nil
		}
		return addFile(archive, folder, name)
	})
	if err != nil {
		return err
	}
	return errors.Join(archive.Close(), zipped.Close())
}

func isTemporary(name string) bool {
	return strings.HasPrefix(name, savingPrefix) || strings.HasSuffix(name, ".db.new")
}

// snapshot begins to read each open database, by file name. It holds their writers
// off until all have begun, so the files fit together as they would after a crash.
func (d *Dir) snapshot() (map[string]*bbolt.Tx, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	// Publishers wait for the sessions, so those are held last and shortest.
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(d.dbs)), func(name string) bool { return name == "sessions" })
	if d.dbs["sessions"] != nil {
		names = append(names, "sessions")
	}
	holds, snapshots := map[string]*bbolt.Tx{}, map[string]*bbolt.Tx{}
	defer rollBack(holds)
	for _, name := range names {
		hold, err := d.dbs[name].Begin(true)
		if err != nil {
			return snapshots, fmt.Errorf("%s.db: %w", name, err)
		}
		holds[name] = hold
		snapshot, err := d.dbs[name].Begin(false)
		if err != nil {
			return snapshots, fmt.Errorf("%s.db: %w", name, err)
		}
		snapshots[name+".db"] = snapshot
	}
	return snapshots, nil
}

func rollBack(all map[string]*bbolt.Tx) {
	for _, tx := range all {
		_ = tx.Rollback() // fails only if it has ended already
	}
}

func addHeader(archive *tar.Writer, name string, size int64) error {
	return archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: time.Now().Truncate(time.Second)})
}

func addSnapshot(archive *tar.Writer, name string, tx *bbolt.Tx) error {
	file, err := os.Open(tx.DB().Path())
	if err != nil {
		return err
	}
	defer file.Close()
	if err := addHeader(archive, name, tx.Size()); err != nil {
		return err
	}
	_, err = tx.WriteTo(&withoutFreePages{to: archive, file: file})
	return err
}

// withoutFreePages passes a copy of a database on, with zeros for its free pages.
// Those still hold what was deleted or erased.
type withoutFreePages struct {
	to       io.Writer
	file     *os.File
	pageSize int
	used     []bool
	offset   int64
}

func (w *withoutFreePages) Write(p []byte) (int, error) {
	if w.used == nil { // the copy starts with the meta page of its state
		m, err := parseMeta(p)
		if err == nil {
			w.used, err = usedPagesOf(w.file, m)
		}
		if err != nil {
			return 0, Damaged(err)
		}
		w.pageSize = int(m.pageSize) //nolint:gosec // at most 1<<24
	}
	out := slices.Clone(p)
	for rest := out; len(rest) > 0; {
		n := min(len(rest), w.pageSize-int(w.offset%int64(w.pageSize)))
		if !w.used[w.offset/int64(w.pageSize)] {
			clear(rest[:n])
		}
		rest, w.offset = rest[n:], w.offset+int64(n)
	}
	return w.to.Write(out)
}

// addFile copies a plain file, or the one that a link leads to. It passes over the rest.
func addFile(archive *tar.Writer, folder fs.FS, name string) error {
	info, err := fs.Stat(folder, name)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !info.Mode().IsRegular() {
		return nil
	}
	file, err := folder.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err = file.Stat(); err != nil { // it may have been replaced since
		return err
	}
	if err := addHeader(archive, name, info.Size()); err != nil {
		return err
	}
	if _, err := io.CopyN(archive, file, info.Size()); err != nil {
		return fmt.Errorf("copying %s: %w", name, err)
	}
	return nil
}
