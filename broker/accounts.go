package broker

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/console"
	"github.com/mqttguard/mqttguard/internal/console/requests"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/guard/devices"
	"github.com/mqttguard/mqttguard/internal/guard/tokens"
)

// accountsPart is what accounts.db holds, and the identity provider.
type accountsPart struct {
	devices  *devices.Store
	requests *requests.Store
	provider *tokens.Provider // nil without oidc
}

// openAccounts comes before the hub, whose stored sessions may be devices'.
func (b *Broker) openAccounts() error {
	db, err := b.engine.Dir.DB("accounts")
	if err != nil {
		return err
	}
	if b.accounts.devices, err = devices.Open(db); err != nil {
		return err
	}
	b.engine.Guard.UseDevices(b.accounts.devices)
	if b.accounts.requests, err = requests.Open(db, time.Now()); err != nil || b.cfg.OIDC == nil {
		return err
	}
	holders, err := tokens.OpenHolders(db, b.cfg.OIDC.Issuer)
	if err != nil {
		return err
	}
	b.accounts.provider = tokens.New(*b.cfg.OIDC, b.log, b.recheckLogins)
	b.engine.Guard.UseTokens(b.accounts.provider, holders)
	return nil
}

// recheckLogins ends what rests on a login that is gone: its connections, and its readings.
func (b *Broker) recheckLogins() {
	if b.server != nil {
		b.server.Recheck()
	}
	b.engine.Guard.RecheckWriters()
}

// startProvider comes after the listeners, whose clients a withdrawn key disconnects.
func (b *Broker) startProvider() error {
	if provider := b.accounts.provider; provider != nil {
		provider.Start()
		b.engine.OnClose(provider.Close)
	}
	return nil
}

func (b *Broker) consoleAccounts() console.Accounts {
	return console.Accounts{
		Config: b.cfg, Addresses: b.Addresses(), Hub: b.hub, Devices: b.accounts.devices, Requests: b.accounts.requests,
		Provider: b.accounts.provider, SetPassword: b.setPassword, Recheck: b.recheckLogins,
		ReloadError: func() error { return b.engine.State().ReloadError },
	}
}

// setPassword lets edit change one user's line in the password file, and puts that
// line alone in force. So it works while a mistake in another file makes Reload fail.
func (b *Broker) setPassword(user string, edit func(path string) error) (stamp string, err error) {
	err = b.engine.BetweenReloads(func() error {
		if err := edit(b.cfg.PasswordFile); err != nil {
			return err
		}
		edited, err := passwd.Load(b.cfg.PasswordFile)
		if err != nil {
			return err
		}
		stamp = edited.Stamp(user)
		b.engine.Guard.UseAccount(user, edited)
		b.server.Recheck()
		return nil
	})
	return stamp, err
}
