package poll

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// An alarm is a timer of the kernel. Putting it off wakes no thread, as it would with one of Go's.
type alarm struct {
	fd   int
	file *os.File
}

func newAlarm() (alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return alarm{}, os.NewSyscallError("timerfd_create", err)
	}
	return alarm{fd, os.NewFile(uintptr(fd), "timerfd")}, nil //nolint:gosec // it is not negative
}

func (a alarm) set(d time.Duration) {
	_ = unix.TimerfdSettime(a.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}, nil) // fails only for wrong arguments
}

// run calls f each time that the alarm goes off, until it is closed.
func (a alarm) run(f func()) {
	for count := make([]byte, 8); ; f() {
		if _, err := a.file.Read(count); err != nil {
			return
		}
	}
}

func (a alarm) close() error { return a.file.Close() }
