//go:build !linux

package server

import "net"

func quicken(socket *countedSocket) net.Conn { return socket }
