package poll

import (
	"errors"
	"net"
	"os"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// patience is the longest that a handler which blocks or computes holds up other sockets.
	patience = 2 * time.Millisecond
	// yieldEvery is less than the 10 ms after which Go preempts a goroutine, and then watches closely at some cost.
	yieldEvery = 8 * time.Millisecond
	// crowd is how many ready sockets are worth waking another processor for.
	crowd = 16
)

// Loop watches sockets and runs their handlers.
//
// A worker takes handlers from the queue. When that is empty it polls for more, or ends
// if another worker is polling already. So there is one worker unless more are needed.
type Loop struct {
	epoll   int
	closing int   // an eventfd that ends the wait for events
	alarm   alarm // goes off when no poll has ended for a while
	procs   int
	workers sync.WaitGroup
	events  [256]unix.EpollEvent // for the worker that polls

	mu       sync.Mutex // taken before a socket's locks
	sockets  []*socket  // by descriptor
	queue    []Handler
	taken    int // of the queue
	running  int // workers
	starting int // of those, the ones that have yet to look at the queue
	polling  bool
	closed   bool

	alarmSet, yielded moment // when each last happened
}

// Start returns a running Loop.
func Start() (*Loop, error) {
	l := &Loop{procs: runtime.GOMAXPROCS(0), alarmSet: -patience}
	var err error
	if l.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	if l.closing, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return nil, errors.Join(os.NewSyscallError("eventfd", err), unix.Close(l.epoll))
	}
	if err := l.control(unix.EPOLL_CTL_ADD, l.closing, unix.EPOLLIN); err != nil {
		return nil, errors.Join(err, unix.Close(l.closing), unix.Close(l.epoll))
	}
	if l.alarm, err = newAlarm(); err != nil {
		return nil, errors.Join(err, unix.Close(l.closing), unix.Close(l.epoll))
	}
	l.workers.Go(func() { l.alarm.run(l.relieve) })
	l.relieve()
	return l, nil
}

// Close waits for the handlers that are running. All sockets must be closed.
func (l *Loop) Close() error {
	l.mu.Lock()
	wasClosed := l.closed
	l.closed = true
	l.mu.Unlock()
	if wasClosed {
		return nil
	}
	if _, err := unix.Write(l.closing, []byte{1, 0, 0, 0, 0, 0, 0, 0}); err != nil {
		return os.NewSyscallError("write", err)
	}
	err := l.alarm.close()
	l.workers.Wait()
	return errors.Join(err, unix.Close(l.closing), unix.Close(l.epoll))
}

// Adopt takes a connection over, and closes tcp. It keeps a copy of the descriptor,
// since Go's own poller would wake a second thread for each packet on the original.
func (l *Loop) Adopt(tcp *net.TCPConn) (Socket, error) {
	defer tcp.Close()
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := newSocket(l, tcp)
	if err := raw.Control(func(fd uintptr) { s.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); err != nil {
		return nil, err
	}
	if err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	if err := l.add(s); err != nil {
		return nil, errors.Join(err, unix.Close(s.fd))
	}
	return s, nil
}

func (l *Loop) add(s *socket) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return net.ErrClosed
	}
	if err := l.control(unix.EPOLL_CTL_ADD, s.fd, inputEvents|outputEvents|unix.EPOLLET); err != nil {
		return err
	}
	for len(l.sockets) <= s.fd {
		l.sockets = append(l.sockets, nil)
	}
	l.sockets[s.fd] = s
	return nil
}

// remove comes before the descriptor is closed. An event that is on its way may reach the next
// socket with that number, which does no harm: an event only makes a socket try its own descriptor.
func (l *Loop) remove(s *socket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sockets[s.fd] = nil
	if !l.closed {
		_ = l.control(unix.EPOLL_CTL_DEL, s.fd, 0) // closing does the same, unless a child process has a copy
	}
}

func (l *Loop) control(operation, fd int, events uint32) error {
	event := unix.EpollEvent{Events: events, Fd: int32(fd)} //nolint:gosec // descriptors are C ints
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(l.epoll, operation, fd, &event))
}

// addWorkers sees to it that n workers are about to look at the queue. The loop is locked.
func (l *Loop) addWorkers(n int) {
	for ; l.starting < n && !l.closed; l.starting++ {
		l.running++
		l.workers.Go(l.work)
	}
}

func (l *Loop) work() {
	l.mu.Lock()
	l.starting--
	for l.taken < len(l.queue) || !l.polling && !l.closed {
		if l.taken == len(l.queue) {
			l.poll()
			continue
		}
		h := l.queue[l.taken]
		l.queue[l.taken] = nil
		l.taken++
		l.mu.Unlock()
		h.Resume()
		l.mu.Lock()
	}
	l.running--
	l.mu.Unlock()
}

// poll fills the empty queue. It unlocks the loop while it waits.
func (l *Loop) poll() {
	// A system call keeps its processor for a while, so goroutines that may need that go first.
	// alarmSet serves as the clock: it is at most patience/2 before the end of the last poll.
	yield := l.running > 1 || l.procs == 1 || l.alarmSet-l.yielded > yieldEvery-patience/2
	if yield {
		l.yielded = l.alarmSet
	}
	l.polling = true
	l.mu.Unlock()
	if yield {
		runtime.Gosched()
	}
	n, _ := unix.EpollWait(l.epoll, l.events[:], -1) // only a signal can make it fail
	l.mu.Lock()
	l.polling = false

	l.queue, l.taken = l.queue[:0], 0
	for _, event := range l.events[:max(n, 0)] {
		if fd := int(event.Fd); fd < len(l.sockets) && l.sockets[fd] != nil {
			if h := l.sockets[fd].notify(event.Events); h != nil {
				l.queue = append(l.queue, h)
			}
		}
	}
	l.addWorkers(min(len(l.queue)/crowd, l.procs-1))
	if now := time.Since(epoch); now-l.alarmSet > patience/2 && !l.closed {
		l.alarmSet = now
		l.alarm.set(patience)
	}
}

// relieve adds a worker for each handler in the queue, and one to poll, unless one is polling.
func (l *Loop) relieve() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.polling {
		l.addWorkers(len(l.queue) - l.taken + 1)
	}
}
