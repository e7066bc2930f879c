//go:build unix

package passwd

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// lock waits until no one else is editing the file, and reads it.
func (p place) lock(createFlag int) (raw []byte, info fs.FileInfo, unlock func(), err error) {
	for {
		file, err := p.folder.OpenFile(p.name, os.O_RDWR|createFlag, 0o600)
		if err != nil {
			return nil, nil, nil, err
		}
		if err = syscall.Flock(int(file.Fd()), syscall.LOCK_EX); err == nil {
			raw, info, err = readRegular(file)
		}
		if err != nil {
			return nil, nil, nil, errors.Join(err, file.Close())
		}
		if current, err := p.folder.Stat(p.name); err == nil && os.SameFile(info, current) {
			return raw, info, func() { _ = file.Close() }, nil
		}
		_ = file.Close() // the editor before us replaced the file that we locked
	}
}

func ownerOf(info fs.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }

func copyOwner(to *os.File, from fs.FileInfo) error {
	return to.Chown(int(ownerOf(from).Uid), int(ownerOf(from).Gid))
}
