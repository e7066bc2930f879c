//go:build !linux

package server

import "net"

// quickSocket has short cuts only on Linux.
type quickSocket struct{ *net.TCPConn }

func newQuickSocket(tcp *net.TCPConn) (*quickSocket, error) { return &quickSocket{tcp}, nil }
