package store

import (
	"math"
	"syscall"
)

// addressSpaceIsLimited reports a limit such as "ulimit -v" or systemd's LimitAS sets.
func addressSpaceIsLimited() bool {
	var limit syscall.Rlimit
	return syscall.Getrlimit(syscall.RLIMIT_AS, &limit) != nil || limit.Cur != math.MaxUint64
}
