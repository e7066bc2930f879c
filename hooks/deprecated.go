// Package hooks keeps the names under which the broker's guard was released.
package hooks

import (
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// This file keeps the released signatures working on top of internal/guard.

// ErrTooManyFailures is Login's answer while an address must wait to try a name again.
//
// Deprecated: it belongs to Guard.
var ErrTooManyFailures = guard.ErrTooManyFailures

// Options are what a Guard needs.
//
// Deprecated: they belong to Guard.
type Options struct {
	Context         *sensorstate.Store
	Constraints     *constraint.State
	Activity        *audit.Record
	Log             *slog.Logger
	AllowAnonymous  bool
	MaxFailedLogins int // a minute, for each address and name
}

// Guard enforces the policies and logins in force. It is safe for concurrent use.
//
// Deprecated: use package broker, or package eval to decide requests.
type Guard struct{ inner *guard.Guard }

// New returns a Guard. It needs UsePolicies before the first message.
//
// Deprecated: use package broker, or package eval to decide requests.
func New(o Options) *Guard {
	return &Guard{guard.New(guard.Options{
		Context: o.Context, Constraints: o.Constraints, Activity: o.Activity, Log: o.Log,
		AllowAnonymous: o.AllowAnonymous, MaxFailedLogins: o.MaxFailedLogins,
	})}
}

// UsePolicies makes set govern the very next message.
func (g *Guard) UsePolicies(set *eval.Set) { g.inner.UsePolicies(set) }

// UseAccounts replaces the password file; nil means that there is none.
func (g *Guard) UseAccounts(accounts *passwd.File) { g.inner.UseAccounts(accounts) }

// Accounts returns the names in the password file, in no order.
func (g *Guard) Accounts() []string { return g.inner.Accounts() }

// HasAccount reports whether the password file has this name.
func (g *Guard) HasAccount(name string) bool { return g.inner.HasAccount(name) }

// HasEntity reports whether a topic belongs to an entity.
func (g *Guard) HasEntity(topic string) bool { return g.inner.HasEntity(topic) }

// ConstraintState returns the state that deliveries use.
func (g *Guard) ConstraintState() *constraint.State { return g.inner.ConstraintState() }

// Denials counts the reads and writes that were denied since the start.
func (g *Guard) Denials() (reads, writes uint64) { return g.inner.Denials() }

// Authenticate logs in an MQTT client that has no certificate.
func (g *Guard) Authenticate(client eval.Client, name string, password []byte) (*Client, error) {
	c, err := g.inner.Authenticate(client, name, password)
	if err != nil {
		return nil, err
	}
	return &Client{Client: c.Client, Login: c.Login}, nil
}

// Login checks a password, and returns a stamp for LoginValid.
func (g *Guard) Login(name string, password []byte, from netip.Addr) (stamp string, err error) {
	return g.inner.Login(name, password, from)
}

// LoginValid reports whether the user still exists, with the same password.
func (g *Guard) LoginValid(name, stamp string) bool { return g.inner.LoginValid(name, stamp) }

// StillAdmits reports whether a client's login holds, as far as passwords go.
func (g *Guard) StillAdmits(c *Client) bool { return g.inner.StillAdmits(c.unwrap()) }

// AllowsPurpose reports whether the client may state this purpose.
func (g *Guard) AllowsPurpose(client *Client, purpose string) bool {
	return g.inner.AllowsPurpose(client.unwrap(), purpose)
}

// Fetch decides, constrains and records one message for a reader that names its topic.
func (g *Guard) Fetch(client eval.Client, purpose string, m *mqtt.Message) eval.Outcome {
	return g.inner.Fetch(&guard.Request{Client: &guard.Client{Client: client}, Purpose: purpose, Filter: m.Topic}, stored.Message{Message: m})
}

// Review decides a waiting message again, and reports whether it may be sent.
// It may reduce o.Allowed further.
func (g *Guard) Review(r *Review, client *Client, o *Owed, now time.Time) bool {
	q := o.unwrap()
	allowed := g.inner.Review(&r.inner, client.unwrap(), &q, now)
	o.Allowed, o.Constraints = q.Allowed, q.Constraints
	return allowed
}

// Client is someone who has logged in. It does not change.
//
// Deprecated: it belongs to Guard.
type Client struct {
	eval.Client
	Login   string // the stamp of the password that it used, if it used one
	Trusted bool   // policies do not apply

	inner atomic.Pointer[guard.Client]
}

func (c *Client) unwrap() *guard.Client {
	inner := c.inner.Load()
	if inner == nil {
		inner = &guard.Client{Client: c.Client, Login: c.Login, Trusted: c.Trusted}
		c.inner.Store(inner)
	}
	return inner
}

// Forget lets go of the policies that the client last met.
func (c *Client) Forget() { c.inner.Store(nil) }

// Topic remembers what the policies say about a topic, until they change.
//
// Deprecated: it belongs to Guard.
type Topic struct {
	Name  string
	inner guard.Topic
}

func (t *Topic) unwrap() *guard.Topic {
	if t.inner.Name != t.Name {
		t.inner = guard.Topic{Name: t.Name}
	}
	return &t.inner
}

// Forget lets go of the policies.
func (t *Topic) Forget() { t.inner.Forget() }

// Claim is a client's standing request to read, or to write, one topic.
//
// Deprecated: it belongs to Guard.
type Claim struct {
	Client  *Client
	Purpose string // as stated
	Filter  string // through which it reads

	inner guard.Request
	tally guard.Tally
}

func (c *Claim) unwrap() *guard.Request {
	c.inner = guard.Request{Client: c.Client.unwrap(), Purpose: c.Purpose, Filter: c.Filter, Tally: &c.tally}
	return &c.inner
}

// Grant is what a reader gets. It is valid until the Trial's next call.
//
// Deprecated: it belongs to Guard.
type Grant struct {
	Message    *mqtt.Message
	Pseudonyms uint64 // bit i is set if level i of the topic was replaced

	inner guard.Grant
}

// Owed is a granted message that has to wait, with what it takes to decide it again.
//
// Deprecated: it belongs to Guard.
type Owed struct {
	Original    *mqtt.Message // conditions read this
	Allowed     *mqtt.Message // what every decision so far allows
	Constraints string        // the ID of those that made Allowed
	Purpose     string
	Filter      string
}

func (o *Owed) unwrap() guard.Queued {
	return guard.Queued{Original: o.Original, Allowed: o.Allowed, Constraints: o.Constraints, Purpose: o.Purpose, Filter: o.Filter}
}

// Size estimates the memory that keeping it takes, in bytes.
func (o *Owed) Size() int64 {
	q := o.unwrap()
	return q.Size()
}

// Review is the working memory of Guard.Review. The zero value is ready to use.
//
// Deprecated: it belongs to Guard.
type Review struct{ inner guard.Review }

// Record notes that the message last reviewed has been sent.
func (r *Review) Record() { r.inner.Record() }

// Trial decides requests for one message at a time, on one goroutine.
//
// Deprecated: it belongs to Guard.
type Trial struct{ inner guard.Decider }

// Open starts on a message whose payload is only borrowed.
func (t *Trial) Open(g *Guard, where *Topic, m *mqtt.Message, now time.Time) {
	t.inner.Open(g.inner, where.unwrap(), m, now)
}

// OpenKept is Open for a message that will never change.
func (t *Trial) OpenKept(g *Guard, where *Topic, m *mqtt.Message, now time.Time) {
	t.inner.OpenKept(g.inner, where.unwrap(), m, now)
}

// Close lets go of the message and the policies.
func (t *Trial) Close() { t.inner.Close() }

// Message returns the message that is being decided.
func (t *Trial) Message() *mqtt.Message { return t.inner.Message() }

// Keep returns the message in memory of its own.
func (t *Trial) Keep() *mqtt.Message { return t.inner.Keep() }

// Write decides and constrains the publication. It returns the accepted message, or nil.
func (t *Trial) Write(claim *Claim) *mqtt.Message { return t.inner.Write(claim.unwrap()) }

// UpdateContext makes an accepted write a reading.
func (t *Trial) UpdateContext() { t.inner.UpdateContext() }

// Decide decides a read. Constrain carries the decision out.
func (t *Trial) Decide(claim *Claim) eval.Decision { return t.inner.Decide(claim.unwrap()) }

// Constrain returns what the decision lets through, or records why nothing does.
func (t *Trial) Constrain(claim *Claim, d eval.Decision) *Grant {
	grant := t.inner.Constrain(claim.unwrap(), d)
	if grant == nil {
		return nil
	}
	return &Grant{Message: grant.Message, Pseudonyms: grant.Pseudonyms, inner: *grant}
}

// Record notes in the activity record that a grant was carried out.
func (t *Trial) Record(claim *Claim, grant *Grant) { t.inner.Record(claim.unwrap(), &grant.inner) }

// Owe turns a grant into something that outlives the Trial.
func (t *Trial) Owe(claim *Claim, grant *Grant) Owed {
	q := t.inner.Queue(claim.unwrap(), &grant.inner)
	return Owed{Original: q.Original, Allowed: q.Allowed, Constraints: q.Constraints, Purpose: q.Purpose, Filter: q.Filter}
}

// Outranks reports whether a is the better of two decisions for one client.
//
// Deprecated: it belongs to Guard.
func Outranks(a, b eval.Decision) bool { return guard.Outranks(a, b) }
