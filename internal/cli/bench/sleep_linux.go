package bench

import (
	"syscall"
	"time"
)

// sleep may return early. It asks the kernel because time.Sleep rounds short
// times up to a millisecond on Linux, which would turn an even rate into bursts.
func sleep(d time.Duration) {
	length := syscall.NsecToTimespec(int64(d))
	_ = syscall.Nanosleep(&length, nil)
}
