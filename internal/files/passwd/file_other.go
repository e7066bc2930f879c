//go:build !unix

package passwd

import (
	"errors"
	"io/fs"
	"os"
)

// lock takes no lock here, because Windows cannot replace a file that is open.
func (p place) lock(createFlag int) (raw []byte, info fs.FileInfo, unlock func(), err error) {
	file, err := p.folder.OpenFile(p.name, os.O_RDWR|createFlag, 0o600)
	if err != nil {
		return nil, nil, nil, err
	}
	raw, info, err = readRegular(file)
	return raw, info, func() {}, errors.Join(err, file.Close())
}

// copyOwner has nothing to do: a new file takes its folder's access rules.
func copyOwner(*os.File, fs.FileInfo) error { return nil }
