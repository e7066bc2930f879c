package server

import (
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/delivery"
)

// securePiece is the most that is encrypted ahead of what the kernel has taken.
const securePiece = 32 << 10

// output returns the connection as the hub writes to it.
func (c *connection) output() delivery.Socket {
	switch {
	case c.endpoint.WebSocket:
		return webOutput{plainOutput{c}}
	case c.secure != nil:
		c.socket.overflow = &overflow{socket: c.socket.Socket}
		return secureOutput{plainOutput{c}}
	default:
		return plainOutput{c}
	}
}

type plainOutput struct{ c *connection }

func (o plainOutput) Write(p []byte) (int, error)        { return o.c.stream.Write(p) }
func (o plainOutput) TryWrite(p []byte) (written int)    { return o.c.socket.TryWrite(p) }
func (o plainOutput) SetReadDeadline(t time.Time) error  { return o.c.stream.SetReadDeadline(t) }
func (o plainOutput) SetWriteDeadline(t time.Time) error { return o.c.stream.SetWriteDeadline(t) }
func (o plainOutput) StepAside()                         { o.c.socket.StepAside() }
func (o plainOutput) ReadAhead() bool                    { return o.c.socket.readAhead() }

type webOutput struct{ plainOutput }

func (webOutput) TryWrite([]byte) (written int) { return 0 }

type secureOutput struct{ plainOutput }

func (o secureOutput) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, securePiece) {
		if _, err := o.c.secure.Write(piece); err != nil {
			return written, err
		}
		if err := o.c.socket.overflow.wait(); err != nil {
			return written, err
		}
		written += len(piece)
	}
	return written, nil
}

func (o secureOutput) TryWrite(p []byte) (written int) {
	if len(p) <= securePiece && o.c.socket.overflow.isEmpty() {
		written, _ = o.c.secure.Write(p) // TLS keeps an error for the next write
	}
	return written
}
