package constraint

// A Workspace lets one goroutine apply chains to many messages without allocating.
// The zero value is ready to use.
type Workspace struct {
	work work
	room [2 << 10]byte // for the results of one message; what does not fit gets fresh memory
}

// Apply is [Chain.Apply], but the payload is valid only until the next Rewind.
// After an error, out is undefined.
func (ws *Workspace) Apply(c *Chain, in *Input, out *Output) error { return ws.work.apply(c, in, out) }

// Rewind frees the room that the results so far have taken.
func (ws *Workspace) Rewind() { ws.work.room = ws.room[:0] }

// Release lets go of the last message.
func (ws *Workspace) Release() { ws.work.release() }
