package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/mqttguard/mqttguard/internal/files/locate"
)

// inFolderOf lets change reach path through an open folder, so that another user's
// links cannot lead root elsewhere. The name has those folders that do not exist yet.
func inFolderOf(path string, change func(folder *os.Root, name string) error) error {
	folder, missing, err := locate.Folder(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer folder.Close()
	return change(folder, filepath.Join(missing, filepath.Base(path)))
}

func createFile(path string, content []byte, mode fs.FileMode) error {
	err := inFolderOf(path, func(folder *os.Root, name string) error {
		if err := folder.MkdirAll(filepath.Dir(name), 0o755); err != nil {
			return err
		}
		file, err := folder.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		_, err = file.Write(content)
		if err = errors.Join(err, file.Close()); err != nil {
			return errors.Join(err, folder.Remove(name))
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("cannot create %s: %w", path, err)
	}
	return nil
}
