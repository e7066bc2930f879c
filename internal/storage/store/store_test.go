package store

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// withJournal opens the folder's journal, runs use, closes all, and returns what was loaded.
func withJournal(path string, use func(*Journal)) (map[string]string, error) {
	dir, err := Open(path)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	db, err := dir.DB("test")
	if err != nil {
		return nil, err
	}
	loaded := map[string]string{}
	j, err := OpenJournal(db, slog.New(slog.DiscardHandler), func(key string, value []byte) error {
		loaded[key] = string(value)
		return nil
	})
	if err != nil {
		return nil, err
	}
	use(j)
	return loaded, j.Close()
}

func TestTheLastChangeOfEachKeyIsKept(t *testing.T) {
	path := t.TempDir()
	_, err := withJournal(path, func(j *Journal) {
		j.Put("replaced", []byte("1"))
		j.Put("deleted", []byte("1"))
		must(t, j.Tail().Wait(t.Context()))
		j.Put("replaced", []byte("2"))
		j.Delete("deleted")
		j.Put("empty", nil)
	})
	must(t, err)
	loaded, err := withJournal(path, func(*Journal) {})
	must(t, err)
	if diff := cmp.Diff(map[string]string{"replaced": "2", "empty": ""}, loaded); diff != "" {
		t.Error(diff)
	}
}

func TestAFolderThatCannotBeTrustedIsRefusedAndLeftAlone(t *testing.T) {
	page := os.Getpagesize()
	for name, c := range map[string]struct {
		file   string
		damage func([]byte) []byte
		want   string
	}{
		"newer":          {"format", func([]byte) []byte { return []byte("3\n") }, "from a newer mqttguard"},
		"garbled format": {"format", func([]byte) []byte { return []byte("?") }, `"format" is damaged`},
		"not bbolt":      {"test.db", func(b []byte) []byte { return bytes.Repeat([]byte("?"), len(b)) }, "test.db: the file is damaged"},
		"cut short":      {"test.db", func(b []byte) []byte { return b[:5*page] }, "test.db: the file is damaged"},
		"pages wiped": {"test.db", func(b []byte) []byte {
			return append(b[:2*page], bytes.Repeat([]byte{0xff}, len(b)-2*page)...)
		}, "test.db: the file is damaged"},
		"a bit flipped": {"test.db", func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("value 77."), []byte("value 76.")) }, "fails its checksum"},
	} {
		t.Run(name, func(t *testing.T) {
			path := t.TempDir()
			_, err := withJournal(path, func(j *Journal) {
				for i := range 5000 {
					j.Put(strconv.Itoa(i), []byte("value "+strconv.Itoa(i)+"."))
				}
			})
			must(t, err)
			file := filepath.Join(path, c.file)
			data, err := os.ReadFile(file)
			must(t, err)
			data = c.damage(data)
			must(t, WriteFile(file, data, 0o600))

			if _, err := withJournal(path, func(*Journal) {}); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("the error is %v, want %q", err, c.want)
			}
			if after, _ := os.ReadFile(file); !bytes.Equal(after, data) {
				t.Error("the file was changed")
			}
		})
	}
}

func TestMigrationFromFormat1(t *testing.T) {
	for name, c := range map[string]struct {
		files      map[string]string
		wantFormat string
	}{
		"at rest":                    {nil, "2\n"},
		"killed while it was saving": {map[string]string{".saving-1": "2"}, "2\n"},
		"killed just after":          {map[string]string{"format": "2\n"}, "2\n"},
		"damaged":                    {map[string]string{"context.db": strings.Repeat("?", 1<<16)}, "1\n"},
	} {
		t.Run(name, func(t *testing.T) {
			path := t.TempDir()
			_, err := withJournal(path, func(j *Journal) { j.Put("key", []byte("value")) })
			must(t, err)
			must(t, WriteFile(filepath.Join(path, "format"), []byte("1\n"), 0o600))
			for file, text := range c.files {
				must(t, WriteFile(filepath.Join(path, file), []byte(text), 0o600))
			}
			loaded, err := withJournal(path, func(*Journal) {})
			format, _ := os.ReadFile(filepath.Join(path, "format"))
			if opens := c.wantFormat == "2\n"; string(format) != c.wantFormat || opens != (err == nil) || opens != (loaded["key"] == "value") {
				t.Errorf("format %q, records %v, error %v", format, loaded, err)
			}
		})
	}
}

func TestAFolderInUseIsNotMigrated(t *testing.T) {
	path := t.TempDir()
	dir, err := Open(path)
	must(t, err)
	defer dir.Close()
	must(t, WriteFile(filepath.Join(path, "format"), []byte("1\n"), 0o600))
	_, err = Open(path)
	if format, _ := os.ReadFile(filepath.Join(path, "format")); err == nil || string(format) != "1\n" {
		t.Errorf("format %q, error %v", format, err)
	}
}

func TestTheFolderIsPrivateAndLocked(t *testing.T) {
	path := filepath.Join(t.TempDir(), "data")
	dir, err := Open(path)
	must(t, err)
	defer dir.Close()
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "another mqttguard is using this folder") {
		t.Errorf("a second Open returns %v", err)
	}
	first, err := dir.Secret()
	must(t, err)
	if second, _ := dir.Secret(); len(first) != 64 || !bytes.Equal(first, second) {
		t.Error("the secret is short, or does not stay the same")
	}
	for _, name := range []string{".", "format", "lock.db", "secret"} {
		info, err := os.Stat(filepath.Join(path, name))
		must(t, err)
		if runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", name, info.Mode())
		}
	}
}
