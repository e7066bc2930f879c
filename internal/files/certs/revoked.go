package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"sync"
	"time"
)

// Revocations are the lists in a crl file.
//
// They use the older functions of package x509, as the newer ones refuse lists of
// version 1, which "openssl ca -gencrl" writes by default.
type Revocations struct {
	lists    []*pkix.CertificateList
	byIssuer sync.Map // a certificate's DER → its serials; only authorities that client_ca vouches for
}

// serials are the certificates that one authority has revoked; nil if it has signed no list.
type serials map[string]bool

// LoadRevocations reads one list in DER, or any number in PEM.
func LoadRevocations(path string) (*Revocations, error) {
	raw, err := readFile(path)
	if err != nil {
		return nil, fmt.Errorf("crl: %w", err)
	}
	encoded, err := splitLists(raw)
	if err != nil {
		return nil, fmt.Errorf("crl %s: %w", path, err)
	}
	r := new(Revocations)
	for _, der := range encoded {
		list, err := x509.ParseDERCRL(der) //nolint:staticcheck // see Revocations
		if err != nil {
			return nil, fmt.Errorf("crl %s is not a certificate revocation list in PEM or DER", path)
		}
		r.lists = append(r.lists, list)
	}
	return r, nil
}

func splitLists(raw []byte) ([][]byte, error) {
	const kind = "X509 CRL"
	var lists [][]byte
	for block, rest := pem.Decode(raw); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == kind {
			lists = append(lists, block.Bytes)
		}
	}
	switch {
	case len(lists) < max(bytes.Count(raw, []byte("-BEGIN "+kind)), bytes.Count(raw, []byte("-END "+kind))): // pem.Decode passes over damage
		return nil, errors.New("a list in it is cut off or damaged")
	case len(lists) == 0:
		return [][]byte{raw}, nil
	default:
		return lists, nil
	}
}

// Overdue reports whether a list was due to be replaced before now. It still counts.
func (r *Revocations) Overdue(now time.Time) bool {
	for _, list := range r.lists {
		if due := list.TBSCertList.NextUpdate; !due.IsZero() && now.After(due) {
			return true
		}
	}
	return false
}

// check refuses a client if any certificate in its chains is revoked. It also does
// if its own issuer has signed no list, or the wrong file would revoke no one.
func (r *Revocations) check(state tls.ConnectionState) error {
	for _, chain := range state.VerifiedChains {
		for i, cert := range chain {
			revoked := r.signedBy(chain[min(i+1, len(chain)-1)]) // the last one stands for its own issuer
			switch {
			case i == 0 && revoked == nil:
				return fmt.Errorf("the crl file has no list signed by %q", cert.Issuer.CommonName)
			case (i == 0 || i < len(chain)-1) && revoked[cert.SerialNumber.String()]:
				return fmt.Errorf("the certificate of %q is revoked", cert.Subject.CommonName)
			}
		}
	}
	return nil
}

// signedBy remembers its answers, since checking a signature reads the whole list.
func (r *Revocations) signedBy(issuer *x509.Certificate) serials {
	known, _ := r.byIssuer.Load(string(issuer.Raw))
	revoked, ok := known.(serials)
	if ok {
		return revoked
	}
	for _, list := range r.lists {
		if issuer.CheckCRLSignature(list) != nil { //nolint:staticcheck // see Revocations
			continue
		}
		if revoked == nil {
			revoked = serials{}
		}
		for _, entry := range list.TBSCertList.RevokedCertificates {
			revoked[entry.SerialNumber.String()] = true
		}
	}
	r.byIssuer.Store(string(issuer.Raw), revoked)
	return revoked
}
