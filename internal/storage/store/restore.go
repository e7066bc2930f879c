package store

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/files/locate"
)

// restoring is the folder, inside the data folder, in which a backup is unpacked and checked.
const restoring = ".restoring"

// Restore unpacks a gzipped tar archive of a data folder at path, which must be
// empty or absent. The files get that folder's owner. After an error nothing is left.
func Restore(path string, backup io.Reader, readers ...Reader) (err error) {
	above, missing, err := locate.Folder(path)
	if err != nil {
		return err
	}
	defer above.Close()
	defer func() {
		for made := missing; err != nil && made != "."; made = filepath.Dir(made) {
			_ = above.Remove(made) // only if it is empty
		}
	}()
	if err := above.MkdirAll(missing, 0o700); err != nil {
		return fmt.Errorf("cannot make %s: %w", path, err)
	}
	data, err := above.OpenRoot(missing)
	if err != nil {
		return err
	}
	defer data.Close()
	return restoreInto(data, path, backup, readers)
}

// restoreInto writes only through open folders, as the data folder's owner could
// put a link in the place of any name in it meanwhile.
func restoreInto(data *os.Root, path string, backup io.Reader, readers []Reader) (err error) {
	if err := checkEmpty(data, path, lostAndFound); err != nil {
		return err
	}
	owner, err := data.Stat(".")
	if err != nil {
		return err
	}
	if err := data.Mkdir(restoring, 0o700); err != nil {
		return fmt.Errorf("cannot write in %s: %w", path, err)
	}
	defer func() { err = errors.Join(err, data.RemoveAll(restoring)) }()
	staged, err := data.OpenRoot(restoring)
	if err != nil {
		return err
	}
	defer staged.Close()

	if err := unpack(backup, staged, owner); err != nil {
		return err
	}
	if err := checkUnpacked(staged, filepath.Join(path, restoring), readers); err != nil {
		return fmt.Errorf("the archive holds no usable data folder: %w", err)
	}
	if err := checkEmpty(data, path, lostAndFound, restoring); err != nil { // a broker may have started
		return err
	}
	return moveIn(data)
}

func checkEmpty(data *os.Root, path string, allowed ...string) error {
	entries, err := fs.ReadDir(data.FS(), ".")
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if !slices.Contains(allowed, entry.Name()) {
			return fmt.Errorf("the data folder %s is not empty: it holds %s; stop the broker, and move the folder away", path, entry.Name())
		}
	}
	return nil
}

func unpack(backup io.Reader, folder *os.Root, owner fs.FileInfo) error {
	zipped, err := gzip.NewReader(backup)
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return err
	}
	if err != nil {
		return errors.New("it is not a backup, which is a gzipped tar archive")
	}
	for archive := tar.NewReader(zipped); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			_, err = io.Copy(io.Discard, zipped) // the checksum comes last
			return archiveError(err)
		}
		if err != nil {
			return archiveError(err)
		}
		if err := unpackEntry(header, archive, folder, owner); err != nil {
			return err
		}
	}
}

func archiveError(err error) error {
	_, ofAFile := errors.AsType[*fs.PathError](err)
	switch {
	case err == nil || ofAFile:
		return err
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the archive is cut short")
	default:
		return fmt.Errorf("the archive is damaged (%w)", err)
	}
}

func unpackEntry(header *tar.Header, contents io.Reader, folder *os.Root, owner fs.FileInfo) error {
	switch {
	case !filepath.IsLocal(header.Name):
		return fmt.Errorf("the archive's entry %.200q leads out of the data folder", header.Name)
	case !utf8.ValidString(header.Name): // no later backup could read it
		return fmt.Errorf("the name of the archive's entry %.200q is not UTF-8", header.Name)
	case header.Typeflag == tar.TypeDir:
		return nil
	case header.Typeflag != tar.TypeReg && header.Typeflag != tar.TypeGNUSparse:
		return fmt.Errorf("the archive's entry %.200q is not a plain file", header.Name)
	}
	name := filepath.Clean(header.Name)
	if err := makeFolders(folder, filepath.Dir(name), owner); err != nil {
		return err
	}
	file, err := folder.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("the archive has %.200q twice", header.Name)
	}
	if err != nil {
		return err
	}
	_, err = io.Copy(file, contents)
	return errors.Join(archiveError(err), giveTo(owner, file), file.Sync(), file.Close())
}

func makeFolders(top *os.Root, name string, owner fs.FileInfo) error {
	if err := top.MkdirAll(name, 0o700); err != nil {
		return err
	}
	for ; name != "."; name = filepath.Dir(name) {
		folder, err := top.Open(name + "/.") // never a file, which could be a hard link
		if err != nil {
			return err
		}
		if err := errors.Join(giveTo(owner, folder), folder.Close()); err != nil {
			return err
		}
	}
	return nil
}

func checkUnpacked(folder *os.Root, path string, readers []Reader) error {
	text, err := folder.ReadFile("format")
	if err != nil {
		return errors.New(`the file "format" is not at its top`)
	}
	if _, err := parseFormat(text); err != nil {
		return err
	}
	return checkFolder(path, readers) // which only reads
}

// moveIn moves "format" last: without it, no broker starts on some of the databases.
func moveIn(data *os.Root) error {
	entries, err := fs.ReadDir(data.FS(), restoring)
	if err != nil {
		return err
	}
	var names []string
	for _, entry := range entries {
		if entry.Name() != "format" {
			names = append(names, entry.Name())
		}
	}
	for i, name := range append(names, "format") {
		if err := data.Rename(filepath.Join(restoring, name), name); err != nil {
			for _, moved := range names[:i] {
				err = errors.Join(err, data.RemoveAll(moved))
			}
			return err
		}
	}
	return syncFolder(data.Open("."))
}
