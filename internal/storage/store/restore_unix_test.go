//go:build unix

package store

import (
	"bytes"
	"cmp"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// meanwhile is an empty reader that does something when its turn comes.
type meanwhile func()

func (do meanwhile) Read([]byte) (int, error) {
	do()
	return 0, io.EOF
}

func TestRestoreStaysInTheFolderWhenALinkAppears(t *testing.T) {
	data, outside := t.TempDir(), t.TempDir()
	must(t, WriteFile(filepath.Join(outside, "private"), []byte("x"), 0o600))
	before := contents(t, outside)
	exchange := meanwhile(func() {
		must(t, os.Rename(filepath.Join(data, restoring), filepath.Join(data, lostAndFound)))
		must(t, os.Symlink(outside, filepath.Join(data, restoring)))
	})
	err := Restore(data, io.MultiReader(exchange, bytes.NewReader(archiveOf(t, archived{name: "format", data: "2\n"}))))
	if after := contents(t, outside); err == nil || !maps.Equal(after, before) {
		t.Errorf("got %v, and the other folder holds %q", err, after)
	}
}

func TestRestoredFilesGetTheFoldersOwner(t *testing.T) {
	data, service := t.TempDir(), cmp.Or(os.Geteuid(), 1883)
	must(t, os.Chown(data, service, -1))
	must(t, Restore(data, bytes.NewReader(archiveOf(t, archived{name: "format", data: "2\n"}, archived{name: "a/b/c"}))))
	must(t, filepath.Walk(data, func(path string, info fs.FileInfo, err error) error {
		if err == nil && int(info.Sys().(*syscall.Stat_t).Uid) != service {
			t.Errorf("%s has another owner", path)
		}
		return err
	}))
}
