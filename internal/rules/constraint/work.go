package constraint

import (
	"errors"
	"slices"
	"sync"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// keptScratch is the length up to which scratch space goes back to the pool.
const keptScratch = 16 << 10

var (
	errNoState      = errors.New("there is no key or state to work with")
	errEmptiedWrite = errors.New("no field of the write is left")
)

// work is one message passing through one chain.
type work struct {
	in        *Input
	out       Output
	observing bool
	observed  Input // the input while observing, without its requester

	current  *payload.Doc // in.Doc, or replaced
	replaced payload.Doc
	draft    payload.Draft
	opened   bool // draft is a copy of current
	edited   bool // draft is to be encoded

	matches []match
	scratch []byte
	room    []byte // that a Workspace has left for results
}

var workPool = sync.Pool{New: func() any { return new(work) }}

func borrowWork() *work {
	w, _ := workPool.Get().(*work)
	return w
}

func (w *work) giveBack() {
	w.release()
	workPool.Put(w)
}

// start leaves nothing of an earlier message, even if that ended in a panic.
func (w *work) start(in *Input) {
	w.out = Output{}
	w.in, w.current, w.out.Topic = in, in.Doc, in.Topic
	w.observing, w.opened, w.edited = false, false, false
}

func (w *work) release() {
	if w.in == nil {
		return
	}
	w.in, w.out, w.current = nil, Output{}, nil
	w.replaced.ResetAs(nil, payload.Auto)
	w.draft.Release()
	if cap(w.scratch) > keptScratch || cap(w.matches) > keptScratch {
		w.scratch, w.matches = nil, nil
	}
}

func (w *work) apply(c *Chain, in *Input, out *Output) (err error) {
	w.start(in)
	if err = w.run(c.steps); err != nil {
		return err
	}
	out.Topic, out.Pseudonymized, out.Levels = w.out.Topic, w.out.Pseudonymized, w.out.Levels
	out.Payload, err = w.result()
	return err
}

func (w *work) run(steps []step) error {
	empty := len(w.in.Doc.Bytes()) == 0
	for i := range steps {
		if empty && !steps[i].seesEmpty {
			continue
		}
		if err := steps[i].apply(w); err != nil {
			return &withheld{steps[i].kind, err}
		}
	}
	return nil
}

// read returns the payload as the steps so far have left it.
func (w *work) read() (payload.Value, error) {
	if !w.opened {
		if err := w.draft.Reset(w.current); err != nil {
			return payload.Value{}, err
		}
		if w.draft.Root().HidesRecords() {
			return payload.Value{}, payload.ErrUnstatedSenML
		}
		w.opened = true
	}
	return w.draft.Root(), nil
}

// edit is like read, for a step that may change the payload. The payload is then
// always encoded anew: its white space would show a reader that nothing was changed.
func (w *work) edit() (payload.Value, error) {
	w.edited = true
	return w.read()
}

// payload returns the bytes as the steps so far have left them, for another step.
func (w *work) payload() ([]byte, error) { return w.encode(payload.OwnNames) }

// result returns the bytes that the requester gets, or that are published for it.
func (w *work) result() ([]byte, error) {
	if !w.in.Write {
		return w.encode(payload.FullNames)
	}
	// The writer would be told that a command went out, of which nothing is left.
	if root := w.draft.Root(); w.edited && root.Len() == 0 && root.Kind() == w.current.Tree().Kind() && w.current.Tree().Len() > 0 {
		return nil, errEmptiedWrite
	}
	return w.encode(payload.OwnNames)
}

func (w *work) encode(names payload.Names) ([]byte, error) {
	if !w.edited {
		return w.current.Bytes(), nil
	}
	if len(w.current.Bytes()) < cap(w.room) {
		encoded, err := w.draft.Append(w.room, names)
		if err != nil {
			return nil, err
		}
		w.room = encoded[len(encoded):]
		return slices.Clip(encoded), nil
	}
	encoded, err := w.draft.Append(w.scratch[:0], names)
	if w.scratch = encoded; err != nil {
		return nil, err
	}
	fresh := make([]byte, len(encoded)) // quicker than bytes.Clone
	copy(fresh, encoded)
	return fresh, nil
}

// replace makes the following steps start from other bytes.
func (w *work) replace(raw []byte) {
	w.replaced.ResetAs(raw, w.in.Doc.Layout())
	w.current, w.opened, w.edited = &w.replaced, false, false
}

func (w *work) isDryRun() bool { return w.in.Preview && w.in.State == nil }

func (w *work) state() (*State, error) {
	switch {
	case w.isDryRun():
		return dryRunState(), nil
	case w.in.State == nil || len(w.in.State.secret) == 0:
		return nil, errNoState
	default:
		return w.in.State, nil
	}
}

// withheld is the error of Chain.Apply.
type withheld struct {
	kind  string
	cause error
}

func (e *withheld) Error() string { return e.kind + ": " + e.cause.Error() }
func (e *withheld) Unwrap() error { return e.cause }
