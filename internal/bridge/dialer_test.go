package bridge

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

// A failure is logged whenever its text changes.
func TestAFailureReadsTheSameEachTime(t *testing.T) {
	cert := &x509.Certificate{NotBefore: time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC), NotAfter: time.Date(2021, 1, 1, 0, 0, 0, 0, time.UTC)}
	for want, err := range map[string]error{
		"the broker's certificate, or its issuer's, is valid only from 2020-01-01T00:00:00Z to 2021-01-01T00:00:00Z": &tls.CertificateVerificationError{
			Err: x509.CertificateInvalidError{Cert: cert, Reason: x509.Expired, Detail: "current time " + time.Now().String()},
		},
		"cannot look up broker.example: the name server fails or does not answer": &net.OpError{
			Op: "dial", Err: &net.DNSError{Name: "broker.example", Err: "read udp 127.0.0.1:40123->127.0.0.1:53: i/o timeout"},
		},
	} {
		if got := explain(err, client.Address{}, mqtt5).Error(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
