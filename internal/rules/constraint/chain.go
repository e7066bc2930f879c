// Package constraint filters and modifies payloads on their way to a reader.
//
// A policy's constraints compile to a [Chain], which applies them in order to
// one decoded copy of the payload and encodes the result once, in the format
// that it came in. A chain fails closed: whatever it cannot make sense of, it
// withholds. docs/reference/constraints.md describes the built-in kinds.
//
// The public package of the same name has aliases for what programs need.
package constraint

import (
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// A Chain is a compiled list of constraints. It is safe for concurrent use.
type Chain struct {
	id       string
	steps    []step
	observed int // how many steps Observe runs: those up to the last average
	// averaged has the fields that steps so far have replaced by their means.
	averaged      []payload.Path
	perRequester  bool
	needsOriginal bool // see CanFollow
	variables     []string
	periods       Periods
}

type step struct {
	kind      string
	apply     action
	seesEmpty bool // other steps pass an empty payload, which clears a retained message
}

// An action is one constraint. Its error withholds the message.
type action func(w *work) error

// Input is one message on its way to or from one requester.
type Input struct {
	Topic     string
	Variables Variables
	Doc       *payload.Doc
	Owner     string // of the topic
	Author    string // the owner whose policy this is; "" for the operator
	Policy    string // its name
	Requester string
	Write     bool // the requester publishes the message, rather than reads it
	Retain    bool
	Published time.Time
	Now       time.Time
	State     *State

	// Preview leaves State as it is and lets the message through any throttle.
	// A preview without a State is a dry run on made-up data, such as a policy test:
	// its key is no secret, and the average of a value is that value.
	Preview bool
}

// Variables tells which level of a topic, from 0, a pattern's variable names.
type Variables interface {
	Level(name string) (int, bool)
}

// Output is what the requester gets.
type Output struct {
	Topic         string
	Payload       []byte // the input's bytes if only filters ran, else fresh memory
	Pseudonymized bool   // a field or a topic level was replaced by a pseudonym
	Levels        uint64 // bit i is set if topic level i was rewritten
}

// ID is equal for equal specs, also across restarts.
func (c *Chain) ID() string { return c.id }

// PerRequester reports whether the result depends on who asks.
func (c *Chain) PerRequester() bool { return c.perRequester }

// CanFollow reports whether c can work on what another chain has left of a message,
// without undoing or missing anything. An average cannot, as it comes from history;
// nor a range that removes elements, which may be blurred by then; nor a path with
// an index, as elements may have moved up.
func CanFollow(c *Chain) bool { return c == nil || !c.needsOriginal }

// Variables returns the pattern variables that an Input has to supply.
func (c *Chain) Variables() []string { return slices.Clone(c.variables) }

// Apply runs the chain. An error means that the message is withheld; its text
// gives the reason and holds nothing from the payload.
func (c *Chain) Apply(in *Input) (Output, error) {
	w := borrowWork()
	defer w.giveBack()
	var out Output
	if err := w.apply(c, in, &out); err != nil {
		return Output{}, err
	}
	return out, nil
}

// Observes reports whether the chain needs to Observe messages.
func (c *Chain) Observes() bool { return c.observed > 0 }

// Observe adds an accepted write to the history from which readers get their
// averages. It comes before Apply, whether or not anyone reads the message.
func (c *Chain) Observe(in *Input) {
	if !c.Observes() || in.Preview {
		return
	}
	w := borrowWork()
	defer w.giveBack()
	w.observed = *in
	w.observed.Write, w.observed.Requester = false, ""
	w.start(&w.observed)
	w.observing = true
	defer func() { w.observed = Input{} }()
	_ = w.run(c.steps[:c.observed]) // what is withheld is no part of an average
}
