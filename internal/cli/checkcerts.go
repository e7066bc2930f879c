package cli

import (
	"time"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/files/certs"
)

func (r *checkReport) checkCertificates(cfg *config.Config) {
	for _, l := range cfg.Listeners {
		r.checkKeyPair(l.TLS)
	}
	if cfg.HTTP != nil {
		r.checkKeyPair(cfg.HTTP.TLS)
	}
	if cfg.Upstream == nil || cfg.Upstream.TLS == nil {
		return
	}
	files := cfg.Upstream.TLS
	if files.Cert != "" {
		r.checkKeyPair(&config.TLS{Cert: files.Cert, Key: files.Key})
	}
	if files.CA != "" {
		_, err := certs.LoadClient(&config.UpstreamTLS{CA: files.CA})
		r.passes(files.CA, err)
	}
}

func (r *checkReport) checkKeyPair(files *config.TLS) {
	if files == nil {
		return
	}
	loaded, err := certs.Load(files)
	if !r.passes(files.Cert, err) {
		return
	}
	if files.CRL != "" {
		if revocations, err := certs.LoadRevocations(files.CRL); err == nil && revocations.Overdue(time.Now()) {
			r.warn(files.CRL, "a newer list was due; this one stays in force, but may lack later revocations")
		}
	}
	switch leaf, now := loaded.Certificates[0].Leaf, time.Now(); {
	case now.After(leaf.NotAfter):
		r.warn(files.Cert, "the certificate expired on "+leaf.NotAfter.Format(time.DateOnly))
	case now.Before(leaf.NotBefore):
		r.warn(files.Cert, "the certificate is not valid before "+leaf.NotBefore.Format(time.DateOnly))
	}
}
