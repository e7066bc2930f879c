package store

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
)

// contents returns the files under a folder.
func contents(t testing.TB, path string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var data []byte
			data, err = os.ReadFile(filepath.Join(path, name))
			files[name] = string(data)
		}
		return err
	}))
	return files
}

// sample returns a database with branches, long values, small buckets and free pages, and its records.
func sample(t testing.TB) (file []byte, records map[string]string) {
	t.Helper()
	path := t.TempDir()
	for round := range 3 {
		_, err := withJournal(path, func(j *Journal) {
			j.Atomically(func() {
				for i := round; i < 300; i += round + 1 {
					j.Put(strconv.Itoa(i), bytes.Repeat([]byte{'a' + byte(round)}, 20+i%50/49*9000))
				}
			})
			must(t, Prepare(j.db, "1", []byte("small")))
		})
		must(t, err)
	}
	records, err := withJournal(path, func(*Journal) {})
	must(t, err)
	file = []byte(contents(t, path)["test.db"])
	m, err := newestMeta(bytes.NewReader(file))
	must(t, err)
	return file[:m.pages*m.pageSize], records
}

func damage(random *rand.Rand, file []byte) []byte {
	file = slices.Clone(file)
	size := os.Getpagesize()
	pick := func(from int) []byte { return file[(from+random.IntN(len(file)/size-from))*size:][:size] }
	scramble := func(part []byte) {
		for i := range part {
			part[i] = byte(random.Uint32())
		}
	}
	switch random.IntN(7) {
	case 0:
		return file[:random.IntN(len(file))>>random.IntN(20)]
	case 1:
		clear(pick(0))
	case 2:
		scramble(pick(0))
	case 3:
		scramble(pick(2)[pageHeaderSize:])
	case 4:
		copy(pick(2), pick(2))
	case 5:
		scramble(pick(2)[10:pageHeaderSize])
	default:
		pick(2)[random.IntN(64)] ^= 1 << random.IntN(8)
	}
	return file
}

func TestDamageIsNamedAndChangesNothing(t *testing.T) {
	file, records := sample(t)
	random, refused := rand.New(rand.NewPCG(17, 1)), 0
	for round := range 300 {
		path, name := t.TempDir(), databases[round%len(databases)]
		before := map[string]string{"format": strconv.Itoa(1+round%2) + "\n", "lock.db": string(file), name + ".db": string(damage(random, file))}
		for name, data := range before {
			must(t, os.WriteFile(filepath.Join(path, name), []byte(data), 0o600))
		}
		dir, err := Open(path)
		if err != nil {
			if refused++; !strings.Contains(err.Error(), name+".db: the file is damaged") || !maps.Equal(contents(t, path), before) {
				t.Fatalf("round %d: the folder was changed, or the error is wrong: %v", round, err)
			}
			continue
		}
		// The damage hit a free page, or room that nothing uses.
		db, err := dir.DB(name)
		must(t, err)
		if got := recordsOf(t, db); !maps.Equal(got, records) {
			t.Errorf("round %d: it opens with %d of %d records", round, len(got), len(records))
		}
		must(t, dir.Close())
	}
	if refused < 100 {
		t.Errorf("only %d were refused", refused)
	}
}

// FuzzDamage overwrites bytes near the start of pages, where the offsets and counts are.
// bbolt must be able to read and write a file that passes the check.
func FuzzDamage(f *testing.F) {
	file, _ := sample(f)
	size, path := os.Getpagesize(), filepath.Join(f.TempDir(), "test.db")
	for page := range len(file) / size {
		f.Add([]byte{byte(page), 10, 1, byte(page), 20, 0})
	}
	f.Fuzz(func(t *testing.T, changes []byte) {
		damaged := slices.Clone(file)
		for ; len(changes) >= 3; changes = changes[3:] { // page, offset, value
			damaged[int(changes[0])*size%len(file)+int(changes[1])] = changes[2]
		}
		must(t, os.WriteFile(path, damaged, 0o600))
		if checkDB(path) != nil {
			return
		}
		db, err := bbolt.Open(path, 0o600, &bbolt.Options{NoSync: true, NoGrowSync: true, FreelistType: bbolt.FreelistMapType})
		must(t, err)
		defer db.Close()
		recordsOf(t, db)
		must(t, db.Update(func(tx *bbolt.Tx) error {
			return tx.ForEach(func(_ []byte, b *bbolt.Bucket) error {
				if b == nil {
					return nil
				}
				_ = b.Put([]byte("150"), make([]byte, size)) // it may refuse, but not fault
				return nil
			})
		}))
	})
}

func recordsOf(t *testing.T, db *bbolt.DB) map[string]string {
	t.Helper()
	records := map[string]string{}
	must(t, db.View(func(tx *bbolt.Tx) error {
		return eachRecord(tx, func(key, value []byte) error {
			records[string(key)] = string(value)
			return nil
		})
	}))
	return records
}

func TestASmallBucketWithAPageIDIsDamage(t *testing.T) {
	file, _ := sample(t)
	path, start := filepath.Join(t.TempDir(), "test.db"), append([]byte("small"), make([]byte, bucketHeaderSize)...)
	must(t, os.WriteFile(path, bytes.ReplaceAll(file, slices.Concat(start, []byte{0}), slices.Concat(start, []byte{200})), 0o600))
	if err := checkDB(path); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("got %v", err)
	}
}

func TestAPowerCutDuringACommitIsNoDamage(t *testing.T) {
	file, _ := sample(t)
	for page := range 2 {
		torn, path := slices.Clone(file), filepath.Join(t.TempDir(), "torn.db")
		torn[page*os.Getpagesize()+metaSize-1]++
		must(t, os.WriteFile(path, torn, 0o600))
		must(t, checkDB(path))
	}
}

func TestAReaderCanStopTheMigration(t *testing.T) {
	file, _ := sample(t)
	path, unreadable := t.TempDir(), errors.New("unreadable")
	must(t, errors.Join(WriteFile(filepath.Join(path, "format"), []byte("1\n"), 0o600), WriteFile(filepath.Join(path, "context.db"), file, 0o600)))
	_, err := Open(path, Reader{"context", func(*bbolt.DB) error { return unreadable }})
	if !errors.Is(err, unreadable) || contents(t, path)["format"] != "1\n" {
		t.Errorf("got %v", err)
	}
}
