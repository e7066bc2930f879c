// Package hooks keeps the names under which the broker's guard was released.
package hooks

import (
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard"
)

// Deprecated: these are the broker's own machinery.
type (
	Claim   = guard.Claim
	Client  = guard.Client
	Grant   = guard.Grant
	Guard   = guard.Guard
	Options = guard.Options
	Owed    = guard.Owed
	Review  = guard.Review
	Topic   = guard.Topic
	Trial   = guard.Trial
)

// ErrTooManyFailures is Login's answer while an address must wait to try a name again.
//
// Deprecated: it belongs to Guard.
var ErrTooManyFailures = guard.ErrTooManyFailures

// New returns a Guard.
//
// Deprecated: use package broker, or package eval to decide requests.
func New(o Options) *Guard { return guard.New(o) }

// Outranks reports whether a is the better of two decisions for one client.
//
// Deprecated: it is the broker's own machinery.
func Outranks(a, b eval.Decision) bool { return guard.Outranks(a, b) }
