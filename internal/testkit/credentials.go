package testkit

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha512"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"
)

// Password returns the password that Passwords gives a user.
func Password(user string) string { return user + "-password" }

// Passwords returns a password file for the users, for mqttguard or Mosquitto.
func Passwords(users ...string) string {
	var file strings.Builder
	for _, user := range users {
		file.WriteString(PasswordLine(user, Password(user)))
	}
	return file.String()
}

// PasswordLine returns one line of a password file, with the hash that is quickest to check.
func PasswordLine(user, password string) string {
	const salt = "test-salt-12"
	hash := sha512.Sum512([]byte(password + salt))
	encode := base64.StdEncoding.EncodeToString
	return fmt.Sprintf("%s:$6$%s$%s\n", user, encode([]byte(salt)), encode(hash[:]))
}

// A CA is a certificate authority for one test.
type CA struct {
	PEM string // its certificate

	t    testing.TB
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// A KeyPair is a certificate and its private key, in PEM.
type KeyPair struct{ Cert, Key string }

// NewCA returns a new authority.
func NewCA(t testing.TB) *CA {
	t.Helper()
	ca := &CA{t: t, cert: certificateFor("test CA"), key: newKey(t)}
	ca.cert.IsCA, ca.cert.BasicConstraintsValid, ca.cert.KeyUsage = true, true, x509.KeyUsageCertSign|x509.KeyUsageCRLSign
	ca.PEM = ca.sign(ca.cert, ca.key)
	return ca
}

// Issue returns a certificate with this common name, for a client or for a server on loopback.
func (ca *CA) Issue(commonName string) KeyPair {
	ca.t.Helper()
	cert, key := certificateFor(commonName), newKey(ca.t)
	cert.KeyUsage = x509.KeyUsageDigitalSignature
	cert.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
	cert.DNSNames, cert.IPAddresses = []string{"localhost"}, []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	must(ca.t, err)
	return KeyPair{Cert: ca.sign(cert, key), Key: toPEM("PRIVATE KEY", der)}
}

// ClientTLS returns a configuration that trusts this authority and presents the given certificates.
func (ca *CA) ClientTLS(pairs ...KeyPair) *tls.Config {
	ca.t.Helper()
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM([]byte(ca.PEM))
	for _, pair := range pairs {
		cert, err := tls.X509KeyPair([]byte(pair.Cert), []byte(pair.Key))
		must(ca.t, err)
		config.Certificates = append(config.Certificates, cert)
	}
	return config
}

func (ca *CA) sign(cert *x509.Certificate, key *ecdsa.PrivateKey) string {
	ca.t.Helper()
	der, err := x509.CreateCertificate(rand.Reader, cert, ca.cert, key.Public(), ca.key)
	must(ca.t, err)
	return toPEM("CERTIFICATE", der)
}

func certificateFor(commonName string) *x509.Certificate {
	return &x509.Certificate{
		Subject:   pkix.Name{CommonName: commonName},
		NotBefore: time.Now().Add(-time.Hour),
		NotAfter:  time.Now().Add(24 * time.Hour),
	}
}

func newKey(t testing.TB) *ecdsa.PrivateKey {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	return key
}

func toPEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}
