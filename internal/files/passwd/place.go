package passwd

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
)

// A place is where a password file really is, behind any links. An edit reads and
// writes through the open folder, and so cannot be led out of it halfway.
type place struct {
	folder *os.Root
	name   string
}

func readRegular(file *os.File) ([]byte, fs.FileInfo, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, nil, errors.New(file.Name() + " is not a regular file")
	}
	raw, err := io.ReadAll(file)
	return raw, info, err
}

// replace swaps the file in one step. The new one has the old one's mode and
// owner before it appears, so a broker running as another user can read it.
func (p place) replace(content string, old fs.FileInfo) error {
	tempName := "." + p.name + "-" + rand.Text()
	temp, err := p.folder.OpenFile(tempName, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = p.folder.Remove(tempName) }()
	_, err = temp.WriteString(content)
	if err := errors.Join(err, copyOwner(temp, old), temp.Chmod(old.Mode().Perm()), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := p.folder.Rename(tempName, p.name); err != nil {
		return err
	}
	if folder, err := p.folder.Open("."); err == nil { // makes the rename durable, on the file systems that can
		_ = folder.Sync()
		_ = folder.Close()
	}
	return nil
}
