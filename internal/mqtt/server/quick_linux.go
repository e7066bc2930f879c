package server

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// smallTransfer is the largest read or write that uses a raw system call. An ordinary
// one wakes the Go runtime's monitor thread, which adds a fifth to the latency of a single
// message. Larger transfers mean a busy connection, where that thread shares out the CPU.
const smallTransfer = 1 << 10

// quickSocket is a TCP socket with short cuts for small reads and writes.
type quickSocket struct {
	*net.TCPConn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is one direction's system call. It is reused, so that none allocates.
type transfer struct {
	data    []byte
	n       int
	errno   syscall.Errno
	attempt func(fd uintptr) (done bool)
}

func newQuickSocket(tcp *net.TCPConn) (*quickSocket, error) {
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &quickSocket{TCPConn: tcp, raw: raw}
	s.in.attempt = func(fd uintptr) bool { return s.in.call(syscall.SYS_READ, fd) != syscall.EAGAIN }
	s.out.attempt = func(fd uintptr) bool {
		_ = s.out.call(syscall.SYS_WRITE, fd)
		return true
	}
	return s, nil
}

// call never blocks, as the socket is in non-blocking mode.
func (t *transfer) call(trap, fd uintptr) syscall.Errno {
	var n uintptr
	if len(t.data) <= smallTransfer {
		n, _, t.errno = syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&t.data[0])), uintptr(len(t.data))) //nolint:gosec // as package syscall does
	} else {
		n, _, t.errno = syscall.Syscall(trap, fd, uintptr(unsafe.Pointer(&t.data[0])), uintptr(len(t.data))) //nolint:gosec // as package syscall does
	}
	t.n = max(int(n), 0) //nolint:gosec // it is -1 after an error
	return t.errno
}

func (s *quickSocket) Read(p []byte) (int, error) {
	if len(p) == 0 || len(p) > smallTransfer {
		return s.TCPConn.Read(p)
	}
	s.in.data = p
	err := s.raw.Read(s.in.attempt)
	s.in.data = nil
	switch {
	case err != nil:
		return 0, err
	case s.in.errno == syscall.EINTR:
		return s.TCPConn.Read(p)
	case s.in.errno != 0:
		return 0, os.NewSyscallError("read", s.in.errno)
	case s.in.n == 0:
		return 0, io.EOF
	}
	return s.in.n, nil
}

// TryWrite writes as much of p, which is not empty, as the kernel takes at once.
// It reports no errors: the ordinary write that follows a short one meets them again.
func (s *quickSocket) TryWrite(p []byte) (written int) {
	s.out.data, s.out.n = p, 0
	_ = s.raw.Write(s.out.attempt)
	s.out.data = nil
	return s.out.n
}
