package audit

import (
	"bufio"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
)

const lineVersion = 1

// export appends batches to a file of JSON lines. It opens the file for each
// batch, so logrotate may move it at any time. A file that reaches maxBytes
// becomes NAME.1, replacing the one before.
type export struct {
	path     string
	maxBytes int64
	log      *slog.Logger
	failing  bool
}

type line struct {
	Version int `json:"v"`
	Entry
}

// write does nothing on a nil export.
func (x *export) write(batch []Entry) {
	if x == nil || len(batch) == 0 {
		return
	}
	err := x.append(batch)
	if err != nil && !x.failing {
		x.log.Error("cannot write the activity file", "error", err)
	}
	x.failing = err != nil
}

func (x *export) append(batch []Entry) error {
	if info, err := os.Lstat(x.path); err == nil && info.Mode().IsRegular() && info.Size() >= x.maxBytes {
		if err := os.Rename(x.path, x.path+".1"); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(x.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	buffer := bufio.NewWriter(file)
	encoder := json.NewEncoder(buffer)
	for _, e := range batch {
		if err = encoder.Encode(line{lineVersion, e}); err != nil {
			break
		}
	}
	return errors.Join(err, buffer.Flush(), file.Close())
}
