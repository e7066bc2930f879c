package certs

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/mqttguard/mqttguard/config"
)

// LoadClient reads the files for connecting to another broker. Each is optional.
// An error starts with the key of the file at fault.
func LoadClient(files *config.UpstreamTLS) (*tls.Config, error) {
	loaded := &tls.Config{MinVersion: tls.VersionTLS12}
	if files.CA != "" {
		pem, err := readFile(files.CA)
		if err != nil {
			return nil, fmt.Errorf("ca: %w", err)
		}
		if loaded.RootCAs = x509.NewCertPool(); !loaded.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("ca: %s holds no PEM certificate", files.CA)
		}
	}
	if files.Cert != "" || files.Key != "" {
		pair, err := loadPair(files.Cert, files.Key)
		if err != nil {
			return nil, fmt.Errorf("cert and key: %w", err)
		}
		loaded.Certificates = []tls.Certificate{pair}
	}
	return loaded, nil
}
