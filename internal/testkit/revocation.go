package testkit

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"testing"
	"time"
)

// Revoke returns this authority's revocation list with these certificates in it, in PEM.
func (ca *CA) Revoke(pairs ...KeyPair) string {
	ca.t.Helper()
	list := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: time.Now().Add(-time.Hour), NextUpdate: time.Now().Add(24 * time.Hour)}
	for _, pair := range pairs {
		entry := x509.RevocationListEntry{SerialNumber: parseCertificate(ca.t, pair.Cert).SerialNumber, RevocationTime: list.ThisUpdate}
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, entry)
	}
	der, err := x509.CreateRevocationList(rand.Reader, list, parseCertificate(ca.t, ca.PEM), ca.key)
	must(ca.t, err)
	return toPEM("X509 CRL", der)
}

func parseCertificate(t testing.TB, text string) *x509.Certificate {
	t.Helper()
	block, _ := pem.Decode([]byte(text))
	cert, err := x509.ParseCertificate(block.Bytes)
	must(t, err)
	return cert
}
