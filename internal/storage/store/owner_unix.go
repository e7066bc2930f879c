//go:build unix

package store

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// giveToOwnerOf lets the broker's user have what root has unpacked for it.
func giveToOwnerOf(folder, tree string) error {
	info, err := os.Stat(folder)
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	return filepath.WalkDir(tree, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || path == tree { // which stays closed to others meanwhile
			return err
		}
		return os.Lchown(path, int(owner.Uid), int(owner.Gid))
	})
}
