package server

import "time"

// output is a connection as the hub writes to it.
type output struct{ c *connection }

func (o output) Write(p []byte) (int, error)        { return o.c.stream.Write(p) }
func (o output) SetReadDeadline(t time.Time) error  { return o.c.stream.SetReadDeadline(t) }
func (o output) SetWriteDeadline(t time.Time) error { return o.c.stream.SetWriteDeadline(t) }
func (o output) StepAside()                         { o.c.socket.StepAside() }
func (o output) ReadAhead()                         { o.c.socket.readAhead() }

func (o output) TryWrite(p []byte) (written int) {
	if o.c.secure != nil || o.c.endpoint.WebSocket {
		return 0
	}
	return o.c.socket.TryWrite(p)
}
