package guard

import (
	"cmp"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/guard/tokens"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

var (
	errAnonymous   = mqtt.Errorf(mqtt.NotAuthorized, "it gave no user name, and allow_anonymous is off")
	errBadPassword = mqtt.Errorf(mqtt.BadUserNameOrPassword, "wrong user name or password")

	// ErrTooManyFailures is Login's answer while an address must wait to try a name again.
	ErrTooManyFailures = mqtt.Errorf(mqtt.ConnectionRateExceeded, "too many failed logins; try again in a minute")
)

// Client is someone who has logged in. It does not change.
type Client struct {
	eval.Client
	Login   string    // the stamp of the password or token that it used, if it used one
	Expires time.Time // of its token; zero without one
	Trusted bool      // policies do not apply: the broker itself, or an upstream without a name

	resolved atomic.Pointer[eval.Requester]
	writers  atomic.Pointer[writerForm]
	outcomes atomic.Pointer[outcome]
}

func (c *Client) requester(set *eval.Set) *eval.Requester {
	r := c.resolved.Load()
	if r == nil || r.Set() != set {
		r = set.Requester(c.Client)
		c.resolved.Store(r)
	}
	return r
}

// User is who is charged for the client's connections, sessions and rate. A device
// counts with its owner, so that making logins multiplies nothing.
func (c *Client) User() string {
	if c.Device != nil {
		return c.Device.Owner
	}
	return c.Name
}

// Forget lets go of the policies that the client last met.
func (c *Client) Forget() {
	c.resolved.Store(nil)
	c.outcomes.Store(nil)
}

// UseAccounts replaces the password file; nil means that there is none.
func (g *Guard) UseAccounts(accounts *passwd.File) { g.accounts.Store(accounts) }

// UseAccount takes one user's password from another password file.
func (g *Guard) UseAccount(name string, from *passwd.File) {
	g.accounts.Store(g.accounts.Load().With(name, from))
}

// Authenticate logs in an MQTT client that has no certificate.
func (g *Guard) Authenticate(who eval.Client, name string, password []byte) (*Client, error) {
	if g.provider != nil && tokens.IsToken(password) {
		return g.LoginByToken(who, string(password))
	}
	if d := g.device(name); d != nil {
		if err := g.limitGuesses(name, who.IP, func() bool { return d.HasPassword(password) }); err != nil {
			return nil, err
		}
		who.Name = name
		return &Client{Client: confine(who, d), Login: deviceStamp(d)}, nil
	}
	// With no password file a name cannot be checked, so it counts for nothing.
	if g.allowAnonymous && (name == "" || g.accounts.Load() == nil) {
		return &Client{Client: who}, nil
	}
	if name == "" {
		return nil, errAnonymous
	}
	stamp, err := g.Login(name, password, who.IP)
	if err != nil {
		return nil, err
	}
	who.Name = name
	return &Client{Client: who, Login: stamp}, nil
}

// Login checks a password of the password file, and returns a stamp for LoginValid.
func (g *Guard) Login(name string, password []byte, from netip.Addr) (stamp string, err error) {
	accounts := g.accounts.Load()
	if err := g.limitGuesses(name, from, func() bool { return accounts.Verify(name, password) }); err != nil {
		return "", err
	}
	return accounts.Stamp(name), nil
}

// limitGuesses checks a password, unless the address has failed too often with this name.
func (g *Guard) limitGuesses(name string, from netip.Addr, check func() bool) error {
	attempt := g.failures.key(from, name)
	if g.failures.exceeded(attempt) {
		return ErrTooManyFailures
	}
	correct := check()
	switch {
	case g.failures.exceeded(attempt): // guesses made in parallel learn nothing either
		return ErrTooManyFailures
	case !correct:
		g.failures.add(attempt)
		return errBadPassword
	}
	return nil
}

// LoginValid reports whether the login still exists, with the same password.
func (g *Guard) LoginValid(name, stamp string) bool {
	switch {
	case isDeviceStamp(stamp):
		return deviceStamp(g.device(name)) == stamp
	case isTokenStamp(stamp):
		return g.tokenHolds(name, stamp)
	}
	return stamp != "" && g.accounts.Load().Stamp(name) == stamp
}

// StillAdmits reports whether a client's login holds, certificates aside.
func (g *Guard) StillAdmits(c *Client) bool {
	if c.Name == "" {
		return g.allowAnonymous
	}
	return c.Login == "" || g.LoginValid(c.Name, c.Login)
}

// Recall rebuilds a client that was stored with its Login, and reports whether
// that login still exists. One whose password has changed, or whose token has expired, does.
func (g *Guard) Recall(who eval.Client, login string) (c *Client, exists bool) {
	switch {
	case isDeviceStamp(login):
		d := g.device(who.Name)
		return &Client{Client: confine(who, d), Login: login}, d != nil
	case isTokenStamp(login):
		last := g.LastToken(who.Name)
		who.Token = cmp.Or(last, new(evaluator.Token))
		return &Client{Client: who, Login: login}, last != nil
	}
	return &Client{Client: who, Login: login}, login == "" || g.HasAccount(who.Name)
}

// HasAccount reports whether the password file has this name.
func (g *Guard) HasAccount(name string) bool { return g.accounts.Load().Stamp(name) != "" }

// Knows reports whether this is the name of a login, certificates aside.
func (g *Guard) Knows(name string) bool {
	return g.HasAccount(name) || g.device(name) != nil || g.holders.Get(name) != nil
}
