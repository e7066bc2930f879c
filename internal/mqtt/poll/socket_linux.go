package poll

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// stopEvents are those after which a short read does not prove that nothing is left to
	// read: the end of the stream may follow, or what was sent after an urgent byte.
	stopEvents   = unix.EPOLLRDHUP | unix.EPOLLPRI | unix.EPOLLHUP | unix.EPOLLERR
	inputEvents  = unix.EPOLLIN | stopEvents
	outputEvents = unix.EPOLLOUT | unix.EPOLLHUP | unix.EPOLLERR

	// largeRead is so much work that other sockets should not wait for it.
	largeRead = 4 << 10
)

// socket is a non-blocking descriptor that a Loop watches. Epoll reports only
// changes, so each side remembers whether it is ready.
type socket struct {
	loop *Loop
	fd   int

	impatient  bool // Read does not wait; in's lock guards this and the next
	stopsShort bool // one of stopEvents has come
	in, out    side

	remote netip.AddrPort
}

func newSocket(l *Loop, tcp *net.TCPConn) *socket {
	remote, _ := tcp.RemoteAddr().(*net.TCPAddr)
	return &socket{loop: l, in: side{ready: true}, out: side{ready: true}, remote: remote.AddrPort()}
}

// notify takes note of events, and returns the handler that they resume, if any.
func (s *socket) notify(events uint32) Handler {
	if events&outputEvents != 0 {
		s.out.mu.Lock()
		s.out.ready = true
		s.out.wake()
		s.out.mu.Unlock()
	}
	if events&inputEvents == 0 {
		return nil
	}
	s.in.mu.Lock()
	defer s.in.mu.Unlock()
	s.in.ready, s.stopsShort = true, s.stopsShort || events&stopEvents != 0
	return s.in.wake()
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.read(p)
	if n >= largeRead {
		s.StepAside()
	}
	return n, err
}

func (s *socket) read(p []byte) (int, error) {
	s.in.mu.Lock()
	defer s.in.mu.Unlock()
	for {
		switch err := s.in.failure(); {
		case err != nil || len(p) == 0:
			return 0, err
		case !s.in.ready && s.impatient:
			return 0, ErrNoInput
		case !s.in.ready:
			s.in.wait()
			continue
		}
		switch n, err := unix.Read(s.fd, p); {
		case n > 0:
			s.in.ready = n == len(p) || s.stopsShort // which spares the read that would find nothing
			return n, nil
		case err == nil:
			return 0, io.EOF
		case errors.Is(err, unix.EAGAIN):
			s.in.ready = false
		case !errors.Is(err, unix.EINTR):
			return 0, os.NewSyscallError("read", err)
		}
	}
}

func (s *socket) StopWaiting()  { s.setImpatient(true) }
func (s *socket) StartWaiting() { s.setImpatient(false) }

func (s *socket) setImpatient(impatient bool) {
	s.in.mu.Lock()
	defer s.in.mu.Unlock()
	s.impatient = impatient
}

func (s *socket) Park(h Handler) bool {
	s.in.mu.Lock()
	defer s.in.mu.Unlock()
	if s.in.ready || s.in.failure() != nil {
		return false
	}
	s.in.parked = h
	return true
}

func (s *socket) StepAside() { s.loop.relieve() }

// Write is for one goroutine at a time.
func (s *socket) Write(p []byte) (written int, err error) {
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	for {
		n, err := s.writeSome(p[written:])
		if written += n; err != nil || written == len(p) {
			return written, err
		}
		if !s.out.ready {
			s.out.wait()
		}
	}
}

func (s *socket) TryWrite(p []byte) (written int) {
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	written, _ = s.writeSome(p)
	return written
}

// writeSome makes at most one system call. The writing side is locked.
func (s *socket) writeSome(p []byte) (int, error) {
	if err := s.out.failure(); err != nil || !s.out.ready {
		return 0, err
	}
	switch n, err := unix.Write(s.fd, p); {
	case err == nil:
		return n, nil
	case errors.Is(err, unix.EAGAIN):
		s.out.ready = false
	case !errors.Is(err, unix.EINTR):
		return 0, os.NewSyscallError("write", err)
	}
	return 0, nil
}

func (s *socket) CloseWrite() error {
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	if s.out.closed {
		return net.ErrClosed
	}
	return os.NewSyscallError("shutdown", unix.Shutdown(s.fd, unix.SHUT_WR))
}

func (s *socket) Close() error {
	s.out.close()
	if !s.in.close() {
		return net.ErrClosed
	}
	s.loop.remove(s)
	return os.NewSyscallError("close", unix.Close(s.fd))
}

// LocalAddr is not kept, as nothing asks for it.
func (s *socket) LocalAddr() net.Addr  { return new(net.TCPAddr) }
func (s *socket) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.remote) }

func (s *socket) SetReadDeadline(t time.Time) error  { return s.in.setDeadline(t) }
func (s *socket) SetWriteDeadline(t time.Time) error { return s.out.setDeadline(t) }

func (s *socket) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}
