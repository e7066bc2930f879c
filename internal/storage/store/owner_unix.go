//go:build unix

package store

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// CheckUser keeps root from opening another user's data folder: that user could not
// read the files that root makes, and could have put links there for root to follow.
func CheckUser(folder string) error {
	if info, err := os.Stat(folder); err == nil && os.Geteuid() == 0 {
		if owner := info.Sys().(*syscall.Stat_t).Uid; owner != 0 {
			return fmt.Errorf("the data folder %s belongs to user %d; run this command as that user, with sudo -u '#%[2]d'", folder, owner)
		}
	}
	return nil
}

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
