// Package constraint is what a program needs of the constraints that filter and
// modify payloads. docs/reference/constraints.md describes the built-in ones.
//
// A program that embeds the broker adds a constraint of its own with a [Kind].
// One that decides requests by itself gives package eval a [State], and reads
// an [Output].
package constraint

import "github.com/mqttguard/mqttguard/internal/rules/constraint"

// A Kind is a constraint that a program defines. Policies use it by its name,
// like a built-in one.
//
//	Name string
//
//	// New is called each time a policy that uses the kind is loaded, with the
//	// policy's parameters as JSON. Its error is shown at their position.
//	New func(params []byte) (Func, error)
//
//	// PerRequester makes the Func run for each requester, and tells it which.
//	// Otherwise all requesters share one result.
//	PerRequester bool
type Kind = constraint.Kind

// A Func returns the payload to deliver in place of the message's.
//
//	func(m Message) ([]byte, error)
//
// An error or an empty result withholds the message. The error's text is not
// recorded, as it may quote the payload. A Func is not called for an empty payload.
//
// It is called concurrently, also for previews and possibly more than once for
// a message, so it should be quick and have no side effects.
type Func = constraint.Func

// A Message is what a [Func] works on.
//
//	Topic     string // as published
//	Payload   []byte // as earlier constraints left it; the Func's own copy
//	Published time.Time
//	Requester string // empty unless the Kind is PerRequester
type Message = constraint.Message

// Output is what a requester gets.
//
//	Topic         string
//	Payload       []byte // the published bytes if only filters ran, else fresh memory
//	Pseudonymized bool   // a field or a topic level was replaced by a pseudonym
//	Levels        uint64 // bit i is set if topic level i was rewritten
type Output = constraint.Output

// State is what constraints remember between messages: the key for pseudonyms
// and noise, throttles and averages. Keep one across reloads of the policies.
// It is safe for concurrent use.
type State = constraint.State

// NewState returns an empty State. States with the same secret give the same
// pseudonyms and noise. The secret must not be empty.
func NewState(secret []byte) *State { return constraint.NewState(secret) }
