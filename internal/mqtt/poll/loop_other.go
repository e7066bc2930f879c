//go:build !linux

package poll

import "net"

// Loop has nothing to do on this system.
type Loop struct{}

// Start returns a Loop.
func Start() (*Loop, error) { return new(Loop), nil }

// Adopt returns a Socket whose reads always wait.
func (*Loop) Adopt(tcp *net.TCPConn) (Socket, error) { return Waiting(tcp), nil }

// Close does nothing.
func (*Loop) Close() error { return nil }
