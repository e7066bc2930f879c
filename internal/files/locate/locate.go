// Package locate opens the folder in which a command is to write.
//
// Root runs commands in folders that the broker's user can write, and that user could
// put a link to /etc there. So root follows a link that another user controls only
// into a folder of that user's own. What is then written through the open folder
// cannot be led out of it.
package locate

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// File returns where a file really is, behind any links. With os.O_CREATE as
// createFlag, it need not exist, and may be made.
func File(path string, createFlag int) (folder *os.Root, name string, err error) {
	return findFile(path, createFlag)
}

// Folder opens the folder at path, and missing is ".". If there is none yet, it
// opens the nearest one above, and missing is the way from there.
func Folder(path string) (folder *os.Root, missing string, err error) {
	missing = "."
	for path = filepath.Clean(path); path != filepath.Dir(path); path = filepath.Dir(path) {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		missing = filepath.Join(filepath.Base(path), missing)
	}
	folder, err = openFolder(path)
	return folder, missing, err
}

// fileByName follows all links, for a user who has no rights that another could borrow.
func fileByName(path string, createFlag int) (*os.Root, string, error) {
	file, err := os.OpenFile(path, os.O_RDWR|createFlag, 0o600)
	if err != nil {
		return nil, "", err
	}
	_ = file.Close() // nothing was written
	if path, err = filepath.EvalSymlinks(path); err != nil {
		return nil, "", err
	}
	folder, err := os.OpenRoot(filepath.Dir(path))
	return folder, filepath.Base(path), err
}
