package store

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestABackupIsOneMomentAndHoldsNoWriterUp(t *testing.T) {
	path := t.TempDir()
	dir, err := Open(path)
	must(t, err)
	defer dir.Close()
	db, err := dir.DB("sessions")
	must(t, err)
	j, err := OpenJournal(db, slog.New(slog.DiscardHandler), nil)
	must(t, err)
	defer j.Close()
	j.Put("kept", []byte("1"))
	j.Put("erased", bytes.Repeat([]byte("private"), 10_000))
	must(t, j.Tail().Wait(t.Context()))
	j.Delete("erased")
	must(t, j.Tail().Wait(t.Context()))
	must(t, os.Mkdir(filepath.Join(path, "more"), 0o700))
	for _, name := range []string{"more/file", savingPrefix + "1", "context.db.new"} {
		must(t, WriteFile(filepath.Join(path, name), []byte("x"), 0o600))
	}

	from, to := io.Pipe()
	go func() { to.CloseWithError(dir.Backup(to)) }()
	var backup bytes.Buffer
	_, err = io.CopyN(&backup, from, 1) // it has begun, and waits for us
	must(t, err)
	if addressSpace > 0 {
		for i := range 8 { // the file grows many times over
			j.Put(strconv.Itoa(i), make([]byte, 1<<20))
			must(t, j.Tail().Wait(t.Context()))
		}
	}
	_, err = io.Copy(&backup, from)
	must(t, err)

	target := filepath.Join(t.TempDir(), "new", "data")
	must(t, Restore(target, &backup))
	files := contents(t, target)
	if names := slices.Sorted(maps.Keys(files)); !slices.Equal(names, []string{"format", "lock.db", "more/file", "sessions.db"}) {
		t.Errorf("it holds %q", names)
	}
	if strings.Contains(files["sessions.db"], "private") {
		t.Error("it holds what was deleted")
	}
	restored, err := Open(target)
	must(t, err)
	defer restored.Close()
	db, err = restored.DB("sessions")
	must(t, err)
	if got := recordsOf(t, db); !maps.Equal(got, map[string]string{"kept": "1"}) {
		t.Errorf("it has %d records", len(got))
	}
}

type archived struct {
	name, data string
	kind       byte
}

func archiveOf(t testing.TB, entries ...archived) []byte {
	t.Helper()
	var out bytes.Buffer
	zipped := gzip.NewWriter(&out)
	archive := tar.NewWriter(zipped)
	for _, e := range entries {
		must(t, archive.WriteHeader(&tar.Header{Name: e.name, Size: int64(len(e.data)), Typeflag: e.kind}))
		_, err := archive.Write([]byte(e.data))
		must(t, err)
	}
	must(t, errors.Join(archive.Close(), zipped.Close()))
	return out.Bytes()
}

func TestABadArchiveIsRefusedAndLeavesNothing(t *testing.T) {
	format := archived{name: "./format", data: "2\n"}
	file, _ := sample(t)
	good := archiveOf(t, archived{name: "./", kind: tar.TypeDir}, format, archived{name: "./sessions.db", data: string(file)})
	flipped := slices.Clone(good)
	flipped[len(flipped)-6]++
	parent := t.TempDir()
	for _, c := range []struct {
		archive []byte
		want    string
	}{
		{nil, "not a backup"},
		{[]byte("listeners: []\n"), "not a backup"},
		{good[:len(good)/2], "cut short"},
		{good[:len(good)-1], "cut short"},
		{flipped, "the archive is damaged"},
		{archiveOf(t, format, archived{name: "../../../out"}), "leads out of the data folder"},
		{archiveOf(t, format, archived{name: filepath.Join(parent, "out")}), "leads out of the data folder"},
		{archiveOf(t, format, archived{name: "link", kind: tar.TypeSymlink}), "not a plain file"},
		{archiveOf(t, format, format), "twice"},
		{archiveOf(t, archived{name: "data/format", data: "2\n"}), `"format" is not at its top`},
		{archiveOf(t, archived{name: "format", data: "99\n"}), "from a newer mqttguard"},
		{archiveOf(t, format, archived{name: "context.db", data: string(file[:9000])}), "context.db: the file is damaged"},
	} {
		err := Restore(filepath.Join(parent, "new", "data"), bytes.NewReader(c.archive))
		if left, _ := os.ReadDir(parent); err == nil || !strings.Contains(err.Error(), c.want) || len(left) > 0 {
			t.Errorf("got %v, want %q; %v is left", err, c.want, left)
		}
	}

	must(t, os.Mkdir(filepath.Join(parent, lostAndFound), 0o700))
	must(t, Restore(parent, bytes.NewReader(good)))
	before := contents(t, parent)
	if err := Restore(parent, bytes.NewReader(good)); err == nil || !strings.Contains(err.Error(), "is not empty") || !maps.Equal(contents(t, parent), before) {
		t.Errorf("restoring over a folder gives %v", err)
	}
}

// The input is the archive before gzip, whose checksum would refuse nearly every change.
func FuzzRestore(f *testing.F) {
	format := archived{name: "format", data: "2\n"}
	for _, entries := range [][]archived{
		{format, {name: "more/", kind: tar.TypeDir}, {name: "more/" + strings.Repeat("x", 101), data: "x"}},
		{format, {name: "sessions.db", data: "x"}},
		{format, {name: "link", kind: tar.TypeSymlink}},
		{format, {name: "a/../../out"}},
		{format, {name: restoring + "/format"}},
		{format, {name: "lock.db/x"}},
		{format, {name: "caf\xe9/x"}},
	} {
		zipped, err := gzip.NewReader(bytes.NewReader(archiveOf(f, entries...)))
		must(f, err)
		plain, err := io.ReadAll(zipped)
		must(f, err)
		f.Add(plain)
	}
	f.Fuzz(func(t *testing.T, plain []byte) {
		plain = withChecksums(plain)
		want := map[string]string{}
		for archive := tar.NewReader(bytes.NewReader(plain)); ; {
			header, err := archive.Next()
			if err != nil {
				break
			}
			if header.Size > 1<<20 || strings.HasPrefix(header.Name, "/") || strings.Count(header.Name, "..") > 2 {
				return // it could fill the disk or, if a check failed, leave the test's folder
			}
			if data, _ := io.ReadAll(archive); header.Typeflag != tar.TypeDir {
				want[filepath.ToSlash(filepath.Join("new/data", header.Name))] = string(data)
			}
		}
		var backup bytes.Buffer
		zipped, _ := gzip.NewWriterLevel(&backup, gzip.NoCompression)
		_, err := zipped.Write(plain)
		must(t, errors.Join(err, zipped.Close()))

		parent := t.TempDir()
		if err := Restore(filepath.Join(parent, "new", "data"), &backup); err != nil {
			if left, _ := os.ReadDir(parent); len(left) > 0 {
				t.Fatalf("%v is left after: %v", left, err)
			}
		} else if got := contents(t, parent); !maps.Equal(got, want) || got["new/data/format"] == "" {
			t.Fatalf("restored %q, want %q", got, want)
		}
	})
}

// withChecksums mends each block that looks like a tar header, so that changes to it are read.
func withChecksums(plain []byte) []byte {
	plain = slices.Clone(plain)
	for block := range slices.Chunk(plain, 512) {
		if len(block) == 512 && bytes.HasPrefix(block[257:], []byte("ustar")) {
			copy(block[148:], "        ")
			sum := 0
			for _, b := range block {
				sum += int(b)
			}
			copy(block[148:], fmt.Sprintf("%06o\x00", sum))
		}
	}
	return plain
}
