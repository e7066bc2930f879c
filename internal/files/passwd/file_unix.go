//go:build unix

package passwd

import (
	"io/fs"
	"os"
	"syscall"
)

// lock waits until no one else is editing the file at path.
func lock(path string, createFlag int) (info fs.FileInfo, unlock func(), err error) {
	for {
		file, err := os.OpenFile(path, os.O_RDWR|createFlag, 0o600)
		if err != nil {
			return nil, nil, err
		}
		unlock = func() { _ = file.Close() }
		if err = syscall.Flock(int(file.Fd()), syscall.LOCK_EX); err == nil {
			info, err = file.Stat()
		}
		if err != nil {
			unlock()
			return nil, nil, err
		}
		if current, err := os.Stat(path); err == nil && os.SameFile(info, current) {
			return info, unlock, nil
		}
		unlock() // the editor before us replaced the file that we locked
	}
}

func copyOwner(to *os.File, from fs.FileInfo) error {
	owner := from.Sys().(*syscall.Stat_t)
	return to.Chown(int(owner.Uid), int(owner.Gid))
}

// syncFolder makes a rename durable, on the file systems that can.
func syncFolder(path string) {
	if folder, err := os.Open(path); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
}
