package store

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// savingPrefix starts the name of a file that is not whole yet.
const savingPrefix = ".saving-"

// WriteFile replaces the file at path so that a reader, or a restart after a
// crash, finds either the old contents or the new. Its temporary file is hidden.
func WriteFile(path string, data []byte, perm fs.FileMode) error {
	return WriteStream(path, perm, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// WriteStream is WriteFile for what write produces. If that fails, path stays as it was.
func WriteStream(path string, perm fs.FileMode, write func(io.Writer) error) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, savingPrefix+"*")
	if err != nil {
		return err
	}
	if err = errors.Join(write(f), f.Chmod(perm), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return syncFolder(dir)
}

func syncFolder(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	_ = folder.Sync() // not every system can sync a folder
	return folder.Close()
}
