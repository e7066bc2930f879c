package poll

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type rig struct {
	*Loop
	t        *testing.T
	listener *net.TCPListener
}

func newRig(t *testing.T) *rig {
	t.Helper()
	loop, err := Start()
	must(t, err)
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(listener.Close(), loop.Close(), loop.Close())) })
	return &rig{loop, t, listener}
}

// pair returns the two ends of a connection.
func (r *rig) pair() (near Socket, far *net.TCPConn) {
	r.t.Helper()
	far, err := net.DialTCP("tcp", nil, r.listener.Addr().(*net.TCPAddr))
	must(r.t, err)
	must(r.t, far.SetDeadline(time.Now().Add(testkit.Patience)))
	accepted, err := r.listener.AcceptTCP()
	must(r.t, err)
	near, err = r.Adopt(accepted)
	must(r.t, err)
	r.t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return near, far
}

// An echo sends back what it reads.
type echo struct {
	Socket
	before func() // each answer
	buf    [512]byte
	ended  chan error
}

func startEcho(s Socket, before func()) *echo {
	e := &echo{Socket: s, before: before, ended: make(chan error, 1)}
	s.StopWaiting()
	e.Resume()
	return e
}

func (e *echo) Resume() {
	for {
		n, err := e.Read(e.buf[:])
		if err == nil {
			if e.before != nil {
				e.before()
			}
			_, err = e.Write(e.buf[:n])
		}
		if errors.Is(err, ErrNoInput) {
			if e.Park(e) {
				return
			}
		} else if err != nil {
			e.ended <- err
			return
		}
	}
}

func expectEnd(t *testing.T, ended <-chan error, want error) {
	t.Helper()
	select {
	case err := <-ended:
		if !errors.Is(err, want) {
			t.Errorf("it ends with %v, want %v", err, want)
		}
	case <-time.After(testkit.Patience):
		t.Fatalf("it does not end with %v", want)
	}
}

func exchange(c net.Conn, send, want string) error {
	if _, err := io.WriteString(c, send); err != nil && send != "" {
		return err
	}
	got := make([]byte, len(want))
	if _, err := io.ReadFull(c, got); err != nil || string(got) != want {
		return errors.Join(fmt.Errorf("got %.40q, want %.40q", got, want), err)
	}
	return nil
}

func TestNoInputIsMissed(t *testing.T) {
	r := newRig(t)
	var clients sync.WaitGroup
	for n := range 40 {
		near, far := r.pair()
		startEcho(near, nil)
		clients.Go(func() {
			for _, size := range []int{1, 511, 512, 513, 1024, 20_000, 2, 512, 1} {
				text := string(bytes.Repeat([]byte{byte(n)}, size))
				if err := exchange(far, text, text); err != nil {
					t.Error(err)
				}
			}
		})
	}
	clients.Wait()
	testkit.Eventually(t, "one worker to be left", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.running == 1 && r.polling
	})
}

func TestHandlersThatAreStuckHoldUpNoOther(t *testing.T) {
	r := newRig(t)
	var stuck atomic.Int64
	var free atomic.Bool
	var gate sync.WaitGroup
	gate.Add(1)
	release := sync.OnceFunc(func() { free.Store(true); gate.Done() })
	defer release()
	var held []net.Conn
	for n := range 50 {
		near, far := r.pair()
		startEcho(near, func() {
			for stuck.Add(1); n < 2 && !free.Load(); { // these two compute, and the others block
			}
			gate.Wait()
		})
		held = append(held, far)
	}
	near, far := r.pair()
	startEcho(near, nil)
	for _, c := range held {
		must(t, exchange(c, "held", ""))
	}
	must(t, exchange(far, "first", "first"))
	testkit.Eventually(t, "all handlers to have started", func() bool { return stuck.Load() == 50 })
	must(t, exchange(far, "second", "second"))
	release()
	for _, c := range held {
		must(t, exchange(c, " on", "held on"))
	}
}

// A short read usually means that nothing is left. These are the exceptions.
func TestWhatFollowsAShortReadIsSeen(t *testing.T) {
	r := newRig(t)
	arrived := func(s Socket) {
		testkit.Eventually(t, "the event", func() bool {
			polled := s.(*socket)
			polled.in.mu.Lock()
			defer polled.in.mu.Unlock()
			return polled.stopsShort
		})
	}
	near, far := r.pair()
	must(t, errors.Join(exchange(far, "last", ""), far.CloseWrite()))
	arrived(near)
	expectEnd(t, startEcho(near, nil).ended, io.EOF)
	must(t, exchange(far, "", "last"))

	near, far = r.pair()
	raw, err := far.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { must(t, unix.Send(int(fd), []byte("before!"), unix.MSG_OOB)) }))
	must(t, exchange(far, " after", ""))
	arrived(near)
	startEcho(near, nil)
	must(t, exchange(far, "", "before after"))
}

func TestAParkedHandlerIsResumedForTheEnd(t *testing.T) {
	r := newRig(t)
	in := func(d time.Duration) time.Time { return time.Now().Add(d) }
	for _, c := range []struct {
		end  func(near Socket, far *net.TCPConn) error
		want error
	}{
		{func(near Socket, _ *net.TCPConn) error { return near.Close() }, net.ErrClosed},
		{func(_ Socket, far *net.TCPConn) error { return far.Close() }, io.EOF},
		{func(_ Socket, far *net.TCPConn) error { return errors.Join(far.SetLinger(0), far.Close()) }, unix.ECONNRESET},
		{func(near Socket, _ *net.TCPConn) error { return near.SetReadDeadline(time.Unix(1, 0)) }, os.ErrDeadlineExceeded},
		{func(near Socket, _ *net.TCPConn) error { return near.SetDeadline(in(time.Millisecond)) }, os.ErrDeadlineExceeded},
	} {
		near, far := r.pair()
		must(t, near.SetReadDeadline(in(time.Hour)))
		e := startEcho(near, nil)
		must(t, c.end(near, far))
		expectEnd(t, e.ended, c.want)
	}
}

func TestADeadlineCanMoveLaterOrGo(t *testing.T) {
	near, far := newRig(t).pair()
	later := time.Now().Add(50 * time.Millisecond)
	must(t, errors.Join(near.SetReadDeadline(time.Now().Add(5*time.Millisecond)), near.SetReadDeadline(later)))
	if _, err := near.Read(make([]byte, 1)); !os.IsTimeout(err) || time.Now().Before(later) {
		t.Errorf("got %v, %v before the deadline", err, time.Until(later))
	}
	must(t, near.SetReadDeadline(time.Time{}))
	must(t, errors.Join(exchange(far, "again", ""), exchange(near, "", "again")))
}

func fill(s Socket) (total int64) {
	for n, chunk := 1, make([]byte, 64<<10); n > 0; total += int64(n) {
		n = s.TryWrite(chunk)
	}
	return total
}

func TestAWriteWaitsForAReaderThatHasStopped(t *testing.T) {
	r := newRig(t)
	const more = 16 << 20
	stall := func() (near Socket, far *net.TCPConn, written int64, ended chan error) {
		near, far = r.pair()
		written, ended = fill(near), make(chan error, 1)
		go func() {
			_, err := near.Write(make([]byte, more))
			ended <- err
		}()
		testkit.Eventually(t, "the write to wait", func() bool {
			out := &near.(*socket).out
			out.mu.Lock()
			defer out.mu.Unlock()
			return out.changed != nil
		})
		return near, far, written, ended
	}

	near, far, written, ended := stall()
	_, err := io.CopyN(io.Discard, far, written+more)
	must(t, err)
	expectEnd(t, ended, nil)
	must(t, near.CloseWrite())
	if extra, err := io.Copy(io.Discard, far); extra != 0 || err != nil {
		t.Errorf("%d bytes arrive that were not counted as written (error %v)", extra, err)
	}

	near, _, _, ended = stall()
	must(t, near.Close())
	expectEnd(t, ended, net.ErrClosed)

	near, _, _, ended = stall()
	must(t, near.SetWriteDeadline(time.Now()))
	expectEnd(t, ended, os.ErrDeadlineExceeded)

	_, far, _, ended = stall()
	must(t, far.Close())
	expectEnd(t, ended, unix.ECONNRESET)
}

func TestAClosedSocketCannotReachTheNextWithItsDescriptor(t *testing.T) {
	r := newRig(t)
	var users sync.WaitGroup
	defer users.Wait()
	var done atomic.Bool
	defer done.Store(true)
	former, reused := map[int]Socket{}, 0
	for range 200 {
		near, far := r.pair()
		fd := near.(*socket).fd
		if old := former[fd]; old != nil {
			reused++
			must(t, exchange(far, "new", ""))
			_, readErr := old.Read(make([]byte, 8))
			_, writeErr := old.Write([]byte("old"))
			for _, err := range []error{readErr, writeErr, old.CloseWrite(), old.Close()} {
				if !errors.Is(err, net.ErrClosed) {
					t.Fatalf("a closed socket gives %v", err)
				}
			}
			near.(*socket).notify(inputEvents | outputEvents) // as if meant for the old one
			must(t, exchange(near, "", "new"))
		}
		must(t, exchange(near, "own", ""))
		must(t, exchange(far, "", "own"))
		users.Go(func() { // goes on using it while it closes
			for err := error(nil); err == nil && !done.Load(); {
				_, err = near.Write([]byte("old"))
			}
		})
		must(t, errors.Join(near.Close(), far.Close()))
		former[fd] = near
	}
	if reused == 0 {
		t.Error("no descriptor was used twice")
	}
}

func TestALoneMessageAllocatesNothing(t *testing.T) {
	near, far := newRig(t).pair()
	startEcho(near, nil)
	ping := []byte("ping")
	allocations := testing.AllocsPerRun(200, func() {
		_, _ = far.Write(ping)
		_, err := io.ReadFull(far, ping)
		must(t, err)
	})
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
