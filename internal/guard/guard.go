// Package guard holds the points at which the broker stops to ask: may this
// client log in, may it write this, and what may it read? Live, retained, queued,
// will, shared and bridged messages and the HTTP API all pass through a [Decider].
package guard

import (
	"log/slog"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/guard/devices"
	"github.com/mqttguard/mqttguard/internal/guard/tokens"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/ratelog"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// Options are what a Guard needs.
type Options struct {
	Context         *sensorstate.Store
	Constraints     *constraint.State
	Activity        *audit.Record
	Log             *slog.Logger
	AllowAnonymous  bool
	MaxFailedLogins int // a minute, for each address and name
}

// Guard enforces the policies and logins in force. It is safe for concurrent use.
type Guard struct {
	context        *sensorstate.Store
	constraints    *constraint.State
	activity       *audit.Record
	log            *ratelog.Logger
	values         stored.Values   // of context
	retained       Retained        // nil if there are none to ask
	retainedValues RetainedValues  // nil: there are none
	erasures       *erasure.Ledger // nil: there are none
	allowAnonymous bool

	set      atomic.Pointer[eval.Set]
	accounts atomic.Pointer[passwd.File]
	devices  *devices.Store   // nil: there are none
	provider *tokens.Provider // nil, as holders, without oidc
	holders  *tokens.Holders
	failures failures

	rechecks atomic.Uint64 // counts the calls of RecheckWriters

	deniedReads, deniedWrites atomic.Uint64
}

// New returns a Guard. It needs UsePolicies before the first message.
func New(o Options) *Guard {
	return &Guard{
		context: o.Context, values: o.Context.Stored(), constraints: o.Constraints, activity: o.Activity, log: ratelog.New(o.Log),
		allowAnonymous: o.AllowAnonymous, failures: failures{limit: o.MaxFailedLogins},
	}
}

// UsePolicies makes set govern the very next message.
func (g *Guard) UsePolicies(set *eval.Set) {
	g.context.Use(set)
	g.set.Store(set)
}

// AllowsPurpose reports whether the client may state this purpose.
func (g *Guard) AllowsPurpose(client *Client, purpose string) bool {
	_, ok := client.requester(g.set.Load()).Purpose(purpose)
	return ok && len(purpose) <= mqtt.MaxPurposeLength
}

// HasEntity reports whether a topic belongs to an entity.
func (g *Guard) HasEntity(topic string) bool { return g.set.Load().Topic(topic).Entity() != "" }

// Denials counts the reads and writes that were denied since the start.
func (g *Guard) Denials() (reads, writes uint64) { return g.deniedReads.Load(), g.deniedWrites.Load() }
