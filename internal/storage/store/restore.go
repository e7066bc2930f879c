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
)

// restoring is the folder, inside the data folder, in which a backup is unpacked and checked.
const restoring = ".restoring"

// Restore unpacks a gzipped tar archive of a data folder at path, which must be
// empty or absent. The files get that folder's owner. After an error nothing is left.
func Restore(path string, backup io.Reader, readers ...Reader) (err error) {
	if err := checkEmpty(path, lostAndFound); err != nil {
		return err
	}
	made := missingFolders(path)
	defer func() {
		for _, folder := range made {
			if err != nil {
				_ = os.Remove(folder) // only if it is empty
			}
		}
	}()
	if err := os.MkdirAll(path, 0o700); err != nil {
		return err
	}
	staged := filepath.Join(path, restoring)
	if err := os.Mkdir(staged, 0o700); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(staged)) }()

	if err := unpack(backup, staged); err != nil {
		return err
	}
	if err := checkUnpacked(staged, readers); err != nil {
		return fmt.Errorf("the archive holds no usable data folder: %w", err)
	}
	if err := giveToOwnerOf(path, staged); err != nil {
		return err
	}
	if err := checkEmpty(path, lostAndFound, restoring); err != nil { // a broker may have started
		return err
	}
	return moveIn(staged, path)
}

func checkEmpty(path string, allowed ...string) error {
	entries, err := os.ReadDir(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, entry := range entries {
		if !slices.Contains(allowed, entry.Name()) {
			return fmt.Errorf("the data folder %s is not empty: it holds %s; stop the broker, and move the folder away", path, entry.Name())
		}
	}
	return nil
}

// missingFolders lists path and those of its parents that do not exist, the innermost first.
func missingFolders(path string) (missing []string) {
	for path = filepath.Clean(path); path != filepath.Dir(path); path = filepath.Dir(path) {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		missing = append(missing, path)
	}
	return missing
}

func unpack(backup io.Reader, folder string) error {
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
		if err := unpackEntry(header, archive, folder); err != nil {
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

func unpackEntry(header *tar.Header, contents io.Reader, folder string) error {
	switch {
	case !filepath.IsLocal(header.Name):
		return fmt.Errorf("the archive's entry %.200q leads out of the data folder", header.Name)
	case header.Typeflag == tar.TypeDir:
		return nil
	case header.Typeflag != tar.TypeReg && header.Typeflag != tar.TypeGNUSparse:
		return fmt.Errorf("the archive's entry %.200q is not a plain file", header.Name)
	}
	path := filepath.Join(folder, header.Name) //nolint:gosec // it is local, and no links are made
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("the archive has %.200q twice", header.Name)
	}
	if err != nil {
		return err
	}
	_, err = io.Copy(file, contents)
	return errors.Join(archiveError(err), file.Sync(), file.Close())
}

func checkUnpacked(folder string, readers []Reader) error {
	if _, err := os.Stat(filepath.Join(folder, "format")); err != nil {
		return errors.New(`the file "format" is not at its top`)
	}
	if _, err := (&Dir{path: folder}).readFormat(); err != nil {
		return err
	}
	return checkFolder(folder, readers)
}

// moveIn moves "format" last: without it, no broker starts on some of the databases.
func moveIn(staged, path string) error {
	entries, err := os.ReadDir(staged)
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
		if err := os.Rename(filepath.Join(staged, name), filepath.Join(path, name)); err != nil {
			for _, moved := range names[:i] {
				err = errors.Join(err, os.RemoveAll(filepath.Join(path, moved)))
			}
			return err
		}
	}
	return syncFolder(path)
}
