package broker

import (
	"crypto/tls"
	"errors"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/guard"
)

// Reload reads the policies, passwords and certificates again. If anything is
// wrong with one of them, all stay as they were. Otherwise they govern the next
// message, and clients whose login no longer holds are disconnected.
func (b *Broker) Reload() error { return b.engine.Reload() }

// loginFiles lists what loadLogins reads.
func (b *Broker) loginFiles() []string {
	paths := []string{b.cfg.PasswordFile}
	for settings := range b.certificates {
		paths = append(paths, settings.Cert, settings.Key, settings.ClientCA, settings.CRL)
	}
	return paths
}

// loadLogins reads the passwords and certificates, and reports all that is wrong
// with them at once. use puts them in force.
func (b *Broker) loadLogins() (use func(*guard.Guard), err error) {
	var accounts *passwd.File
	if b.cfg.PasswordFile != "" {
		accounts, err = passwd.Load(b.cfg.PasswordFile)
	}
	if warnings := accounts.Warnings(); len(warnings) > 0 {
		b.log.Warn("some lines of the password file give no login", "lines", warnings.Sorted())
	}
	errs := []error{err}
	certificates := map[*config.TLS]*tls.Config{}
	for settings := range b.certificates {
		certificates[settings], err = certs.Load(settings)
		errs = append(errs, err)
	}
	return func(g *guard.Guard) {
		g.UseAccounts(accounts)
		for settings, holder := range b.certificates {
			holder.Use(certificates[settings])
		}
		if b.server != nil {
			b.server.Recheck()
		}
	}, errors.Join(errs...)
}

func certificateHolders(cfg *config.Config) map[*config.TLS]*certs.Holder {
	holders := map[*config.TLS]*certs.Holder{}
	for _, l := range cfg.Listeners {
		holders[l.TLS] = new(certs.Holder)
	}
	if cfg.HTTP != nil {
		holders[cfg.HTTP.TLS] = new(certs.Holder)
	}
	delete(holders, nil)
	return holders
}
