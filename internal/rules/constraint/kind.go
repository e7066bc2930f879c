package constraint

import (
	"bytes"
	"errors"
	"time"
)

// A Kind is a constraint that an embedding program defines. Policies use it by
// its name, like a built-in one.
type Kind struct {
	Name string

	// New is called each time a policy that uses the kind is loaded, with the
	// policy's parameters as JSON. Its error is shown at their position.
	New func(params []byte) (Func, error)

	// PerRequester makes the Func run for each requester, and tells it which.
	// Otherwise all requesters share one result.
	PerRequester bool
}

// A Func returns the payload to deliver in place of m's. An error or an empty
// result withholds the message; the error's text is not recorded, as it may quote
// the payload. A Func is not called for an empty payload.
//
// It is called concurrently, also for previews and possibly more than once for
// a message, so it should be quick and have no side effects.
type Func func(m Message) ([]byte, error)

// A Message is what a Func works on.
type Message struct {
	Topic     string // as published
	Payload   []byte // as earlier constraints left it; the Func's own copy
	Published time.Time
	Requester string // empty unless the Kind is PerRequester
}

var errRefused = errors.New("the message was refused")

func (k Kind) build(p *params) action {
	if k.New == nil {
		p.failf("", "the program's kind has no New function")
		return nil
	}
	apply, err := k.New(bytes.Clone(p.spec.Params))
	if err != nil {
		p.failf("", "%v", err)
	}
	p.chain.perRequester = p.chain.perRequester || k.PerRequester
	return func(w *work) error {
		raw, err := w.payload()
		if err != nil {
			return err
		}
		m := Message{Topic: w.in.Topic, Payload: bytes.Clone(raw), Published: w.in.Published}
		if k.PerRequester {
			m.Requester = w.in.Requester
		}
		result, err := apply(m)
		if err != nil || len(result) == 0 {
			return errRefused
		}
		w.replace(result)
		return nil
	}
}
