package broker

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/console"
	"github.com/mqttguard/mqttguard/internal/console/requests"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/guard/devices"
)

// accountsPart is what accounts.db holds.
type accountsPart struct {
	devices  *devices.Store
	requests *requests.Store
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
	b.accounts.requests, err = requests.Open(db, time.Now())
	return err
}

func (b *Broker) consoleAccounts() console.Accounts {
	return console.Accounts{
		Config: b.cfg, Addresses: b.Addresses(), Hub: b.hub, Devices: b.accounts.devices, Requests: b.accounts.requests,
		SetPassword: b.setPassword, Recheck: b.server.Recheck,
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
