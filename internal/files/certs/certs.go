// Package certs loads a listener's TLS files, and lets a reload replace them.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/config"
)

// Load reads a certificate, its key and, if there is one, the clients' CA.
func Load(files *config.TLS) (*tls.Config, error) {
	pair, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if err != nil {
		return nil, fmt.Errorf("certificate %s with key %s: %w", files.Cert, files.Key, err)
	}
	loaded := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	if files.ClientCA == "" {
		return loaded, nil
	}
	pem, err := os.ReadFile(files.ClientCA)
	if err != nil {
		return nil, fmt.Errorf("client_ca: %w", err)
	}
	loaded.ClientCAs, loaded.ClientAuth = x509.NewCertPool(), tls.RequireAndVerifyClientCert
	if !loaded.ClientCAs.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("client_ca %s holds no PEM certificate", files.ClientCA)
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

// Identify returns the common name of a client's chain, if the present CA vouches for it.
func (h *Holder) Identify(chain []*x509.Certificate) (string, error) {
	if len(chain) == 0 || !h.IdentifiesClients() {
		return "", errors.New("the client has no certificate")
	}
	options := x509.VerifyOptions{
		Roots: h.current.Load().ClientCAs, Intermediates: x509.NewCertPool(),
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	if _, err := chain[0].Verify(options); err != nil {
		return "", err
	}
	if chain[0].Subject.CommonName == "" {
		return "", errors.New("the client's certificate has no common name")
	}
	return chain[0].Subject.CommonName, nil
}
