//go:build unix

package store

import (
	"fmt"
	"io/fs"
	"os"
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

// giveTo lets the broker's user have what root has unpacked for it.
func giveTo(ownerOf fs.FileInfo, file *os.File) error {
	if os.Geteuid() != 0 {
		return nil
	}
	owner := ownerOf.Sys().(*syscall.Stat_t)
	return file.Chown(int(owner.Uid), int(owner.Gid))
}
