package certs

import (
	"crypto/tls"
	"fmt"
	"os"

	"github.com/mqttguard/mqttguard/internal/files/textfile"
)

// readFile undoes what an editor or a shell may have done to PEM, such as a byte-order
// mark, which would hide the first block. What is not text, such as DER, stays as it is.
func readFile(path string) ([]byte, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if len(raw) == 0 {
		return nil, fmt.Errorf("%s is empty", path)
	}
	if text, err := textfile.Decode(path, raw); err == nil {
		return []byte(text), nil
	}
	return raw, nil
}

func loadPair(certFile, keyFile string) (tls.Certificate, error) {
	cert, err := readFile(certFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := readFile(keyFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert, key)
}
