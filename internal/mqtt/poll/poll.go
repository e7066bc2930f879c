// Package poll lets a connection wait for input without a goroutine.
//
// On Linux one worker waits for all sockets with epoll, and itself runs the handler of
// each that has input. A lone message then takes three system calls and never meets Go's
// scheduler. Handlers are ordinary code that may block or compute for long: if one does,
// further workers take over the other sockets. On other systems each read simply waits.
package poll

import "net"

// Socket is a TCP connection. Until StopWaiting it is an ordinary one.
type Socket interface {
	net.Conn
	CloseWrite() error

	// TryWrite writes as much of p as the kernel takes at once. It reports no errors:
	// the Write that follows a short one meets them again.
	TryWrite(p []byte) (written int)
	// StopWaiting lets Read return ErrNoInput in place of waiting, and StartWaiting undoes that.
	StopWaiting()
	StartWaiting()
	// Park follows ErrNoInput. It has h resumed, once, when a Read has something to say: input,
	// the end, or that the deadline has passed. If that is so already, it returns false instead.
	Park(h Handler) bool
	// StepAside says that the handler is about to wait. Other sockets then move on at once.
	StepAside()
}

// Handler reads a Socket.
type Handler interface {
	// Resume reads until it has parked the socket again, or is done with it.
	Resume()
}

// ErrNoInput is a temporary net.Error, so crypto/tls passes it on and can be read again.
var ErrNoInput error = noInputError{}

type noInputError struct{}

func (noInputError) Error() string   { return "no input has arrived" }
func (noInputError) Timeout() bool   { return false }
func (noInputError) Temporary() bool { return true }

// Waiting returns a Socket whose reads always wait, so that it keeps its goroutine.
func Waiting(tcp *net.TCPConn) Socket { return waiting{tcp} }

type waiting struct{ *net.TCPConn }

func (waiting) TryWrite([]byte) int { return 0 }
func (waiting) StopWaiting()        {}
func (waiting) StartWaiting()       {}
func (waiting) Park(Handler) bool   { return false }
func (waiting) StepAside()          {}
