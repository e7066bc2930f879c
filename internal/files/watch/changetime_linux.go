package watch

import (
	"os"
	"syscall"
)

// changeTime tells apart files that were given the same modification time, as
// reproducible builds and cp -p do.
func changeTime(info os.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ctim.Nano()
	}
	return 0
}
