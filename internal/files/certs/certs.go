// Package certs loads a listener's TLS files, and lets a reload replace them.
package certs

import (
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/config"
)

// rsaKeyExchange are the suites that some modems offer alone. They have no forward
// secrecy, so Go leaves them out by default and chooses them last.
var rsaKeyExchange = []uint16{
	tls.TLS_RSA_WITH_AES_128_GCM_SHA256, tls.TLS_RSA_WITH_AES_256_GCM_SHA384,
	tls.TLS_RSA_WITH_AES_128_CBC_SHA, tls.TLS_RSA_WITH_AES_256_CBC_SHA, tls.TLS_RSA_WITH_AES_128_CBC_SHA256,
}

// Load reads a certificate, its key and, if they are named, the clients' CA and its revocations.
func Load(files *config.TLS) (*tls.Config, error) {
	pair, err := loadPair(files.Cert, files.Key)
	if err != nil {
		return nil, fmt.Errorf("certificate %s with key %s: %w", files.Cert, files.Key, err)
	}
	loaded := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	if files.LegacyCiphers {
		if _, isRSA := pair.PrivateKey.(*rsa.PrivateKey); !isRSA {
			return nil, fmt.Errorf("legacy_ciphers needs a certificate with an RSA key, and %s has another kind", files.Cert)
		}
		for _, suite := range tls.CipherSuites() {
			loaded.CipherSuites = append(loaded.CipherSuites, suite.ID)
		}
		loaded.CipherSuites = append(loaded.CipherSuites, rsaKeyExchange...)
	}
	if files.ClientCA == "" {
		return loaded, nil
	}
	pem, err := readFile(files.ClientCA)
	if err != nil {
		return nil, fmt.Errorf("client_ca: %w", err)
	}
	loaded.ClientCAs, loaded.ClientAuth = x509.NewCertPool(), tls.RequireAndVerifyClientCert
	if !loaded.ClientCAs.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("client_ca %s holds no PEM certificate", files.ClientCA)
	}
	if files.CRL != "" {
		revocations, err := LoadRevocations(files.CRL)
		if err != nil {
			return nil, err
		}
		loaded.VerifyConnection = revocations.check // runs for resumed sessions too
	}
	return loaded, nil
}

// Holder has the settings that a listener's next handshake will use.
type Holder struct{ current atomic.Pointer[tls.Config] }

// Use puts settings from Load in force.
func (h *Holder) Use(loaded *tls.Config) { h.current.Store(loaded) }

// Config returns settings for a listener that follow Use.
func (h *Holder) Config() *tls.Config {
	return &tls.Config{
		MinVersion:         tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return h.current.Load(), nil },
	}
}

// IdentifiesClients reports whether clients must show a certificate. h may be nil.
func (h *Holder) IdentifiesClients() bool { return h != nil && h.current.Load().ClientCAs != nil }

// Identify returns the common name of a client's chain, if that passes Verify.
func (h *Holder) Identify(chain []*x509.Certificate) (string, error) {
	if err := h.Verify(chain); err != nil {
		return "", err
	}
	if chain[0].Subject.CommonName == "" {
		return "", errors.New("the client's certificate has no common name")
	}
	return chain[0].Subject.CommonName, nil
}

// Verify says why the files now in force do not vouch for a client's chain, or returns nil.
func (h *Holder) Verify(chain []*x509.Certificate) error {
	if len(chain) == 0 || !h.IdentifiesClients() {
		return errors.New("the client has no certificate")
	}
	current := h.current.Load()
	options := x509.VerifyOptions{
		Roots: current.ClientCAs, Intermediates: x509.NewCertPool(),
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	verified, err := chain[0].Verify(options)
	if err != nil || current.VerifyConnection == nil {
		return err
	}
	return current.VerifyConnection(tls.ConnectionState{VerifiedChains: verified})
}

// Require makes a handler verify the client's certificate at each request, since
// a connection can outlive a reload. h may be nil.
func (h *Holder) Require(next http.Handler) http.Handler {
	if !h.IdentifiesClients() {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.TLS == nil || h.Verify(r.TLS.PeerCertificates) != nil {
			w.Header().Set("Connection", "close")
			http.Error(w, "The client certificate is no longer valid.", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}
