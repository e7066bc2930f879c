package poll

import (
	"net"
	"os"
	"sync"
	"time"
)

// A moment is a time, counted from epoch; 0 is none. It takes 8 bytes, where a time.Time takes 24.
type moment = time.Duration

var epoch = time.Now()

func momentOf(t time.Time) moment {
	if t.IsZero() {
		return 0
	}
	return max(t.Sub(epoch), 1)
}

// side is the reading or the writing half of a socket. Its lock is held during each system
// call, none of which blocks. So none can use the descriptor after Close has given it up.
type side struct {
	mu      sync.Mutex
	ready   bool // a system call is worth trying
	closed  bool
	expired bool
	parked  Handler
	changed chan struct{} // not nil while a goroutine waits

	deadline moment
	timer    *time.Timer
	timerAt  moment // 0 if the timer is not running
}

// failure returns why the side cannot be used, or nil. The side is locked, as for wait and wake.
func (s *side) failure() error {
	switch {
	case s.closed:
		return net.ErrClosed
	case s.expired:
		return os.ErrDeadlineExceeded
	}
	return nil
}

// wait unlocks the side until the next wake.
func (s *side) wait() {
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	changed := s.changed
	s.mu.Unlock()
	<-changed
	s.mu.Lock()
}

// wake ends any wait. The caller must resume the handler that it returns, unless that is nil.
func (s *side) wake() (parked Handler) {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
	parked, s.parked = s.parked, nil
	return parked
}

// interrupt is wake for callers other than the loop.
func (s *side) interrupt() {
	if h := s.wake(); h != nil {
		go h.Resume()
	}
}

// setDeadline leaves the timer alone if the deadline moves later, as a keep-alive's does with each packet.
func (s *side) setDeadline(t time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	s.deadline, s.expired = momentOf(t), false
	if s.timerAt == 0 || s.deadline < s.timerAt {
		s.setTimer()
	}
	return nil
}

func (s *side) setTimer() {
	left := s.deadline - time.Since(epoch)
	switch {
	case s.deadline == 0 || s.closed:
		s.stopTimer()
	case left <= 0:
		s.stopTimer()
		s.expired = true
		s.interrupt()
	case s.timer == nil:
		s.timer, s.timerAt = time.AfterFunc(left, s.onTimer), s.deadline
	default:
		s.timerAt = s.deadline
		s.timer.Reset(left)
	}
}

func (s *side) onTimer() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setTimer()
}

func (s *side) stopTimer() {
	if s.timer != nil {
		s.timer.Stop()
	}
	s.timer, s.timerAt = nil, 0
}

// close reports whether the side was open.
func (s *side) close() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	wasOpen := !s.closed
	s.closed = true
	s.stopTimer()
	s.interrupt()
	return wasOpen
}
