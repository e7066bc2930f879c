package store

import (
	"crypto/rand"
	"errors"
	"fmt"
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
	folder, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer folder.Close()
	err = WriteStream(folder, filepath.Base(path), perm, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
	if err != nil {
		return fmt.Errorf("saving %s: %w", path, err)
	}
	return nil
}

// WriteStream is WriteFile for what write produces. If that fails, the file stays as it was.
func WriteStream(folder *os.Root, name string, perm fs.FileMode, write func(io.Writer) error) error {
	temp := savingPrefix + rand.Text()
	f, err := folder.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err = errors.Join(write(f), f.Chmod(perm), f.Sync(), f.Close()); err == nil {
		err = folder.Rename(temp, name)
	}
	if err != nil {
		return errors.Join(err, folder.Remove(temp))
	}
	return syncFolder(folder.Open("."))
}

// syncFolder takes the results of opening a folder, and closes it.
func syncFolder(folder *os.File, err error) error {
	if err != nil {
		return err
	}
	_ = folder.Sync() // not every system can sync a folder
	return folder.Close()
}
