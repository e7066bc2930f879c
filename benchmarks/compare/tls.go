//go:build unix

package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"time"
)

// useTLS gives the broker a certificate of its own making, and has the load trust it.
func (b *broker) useTLS(ip net.IP) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	wanted := &x509.Certificate{IPAddresses: []net.IP{ip}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour)}
	wanted.Subject.CommonName = "bench"
	signed, err := x509.CreateCertificate(rand.Reader, wanted, wanted, key.Public(), key)
	if err != nil {
		return err
	}
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	b.target.Address, b.target.TLS = "tls://"+b.target.Address, &tls.Config{RootCAs: x509.NewCertPool()}
	b.target.TLS.RootCAs.AppendCertsFromPEM(certificate)
	return errors.Join(
		b.write("server.pem", string(certificate)),
		b.write("server.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))),
	)
}
