package bridge

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/bridge/wire"
)

// dialer makes connections as the configuration says.
type dialer struct {
	addresses []wire.Address
	login     wire.Login
	files     config.UpstreamTLS
	maxRead   int
}

func newDialer(u config.Upstream, maxPacketSize int) (*dialer, error) {
	d := &dialer{
		login:   wire.Login{Level: wire.MQTT5, ClientID: u.ClientID, Username: u.Username, Password: u.Password},
		maxRead: maxPacketSize,
	}
	if u.Protocol == "3.1.1" {
		d.login.Level = wire.Bridge311
	}
	if len(u.URL) == 0 {
		return nil, errors.New("upstream.url is missing")
	}
	for _, text := range u.URL {
		address, err := wire.ParseAddress(text)
		if err != nil {
			return nil, fmt.Errorf("upstream.url: %w", err)
		}
		d.addresses = append(d.addresses, address)
	}
	if u.TLS != nil {
		d.files = *u.TLS
	}
	_, err := d.loadTLS()
	return d, err
}

// loadTLS runs for each connection, so that renewed certificates need no restart.
func (d *dialer) loadTLS() (*tls.Config, error) {
	c := &tls.Config{MinVersion: tls.VersionTLS12}
	if d.files.CA != "" {
		pem, err := os.ReadFile(d.files.CA)
		if err != nil {
			return nil, fmt.Errorf("upstream.tls.ca: %w", err)
		}
		if c.RootCAs = x509.NewCertPool(); !c.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("upstream.tls.ca: %s holds no PEM certificate", d.files.CA)
		}
	}
	if d.files.Cert != "" || d.files.Key != "" {
		pair, err := tls.LoadX509KeyPair(d.files.Cert, d.files.Key)
		if err != nil {
			return nil, fmt.Errorf("upstream.tls.cert and key: %w", err)
		}
		c.Certificates = []tls.Certificate{pair}
	}
	return c, nil
}

func (d *dialer) dial(ctx context.Context, address wire.Address) (*wire.Conn, error) {
	secure, err := d.loadTLS()
	if err != nil {
		return nil, err
	}
	login := d.login
	conn, err := wire.Dial(ctx, address, secure, login, d.maxRead)
	if login.Level == wire.Bridge311 && errors.Is(err, wire.ErrClosed) {
		// Hanging up is how some brokers refuse the level, but also how any broker restarts.
		conn, err = wire.Dial(ctx, address, secure, login, d.maxRead)
	}
	if login.Level == wire.Bridge311 && (errors.Is(err, wire.UnsupportedProtocol) || errors.Is(err, wire.ErrClosed)) {
		login.Level = wire.MQTT311
		conn, err = wire.Dial(ctx, address, secure, login, d.maxRead)
	}
	return conn, explain(err, address, login.Level)
}

// explain adds the likely fix to an error, and takes out what differs each time.
func explain(err error, address wire.Address, level wire.Level) error {
	var op *net.OpError
	var lookup *net.DNSError
	var invalid x509.CertificateInvalidError
	switch {
	case errors.As(err, &lookup) && !lookup.IsNotFound: // its text has our port
		return fmt.Errorf("cannot look up %s: the name server fails or does not answer", lookup.Name)
	case errors.As(err, &invalid) && invalid.Reason == x509.Expired: // its text has the time
		return fmt.Errorf("the broker's certificate, or its issuer's, is valid only from %s to %s",
			invalid.Cert.NotBefore.Format(time.RFC3339), invalid.Cert.NotAfter.Format(time.RFC3339))
	case level == wire.MQTT5 && errors.Is(err, wire.UnsupportedProtocol):
		return fmt.Errorf(`%w; set upstream.protocol to "3.1.1"`, err)
	case errors.Is(err, wire.ErrClosed) && address.Secure():
		return fmt.Errorf("%w before answering the login; it may not accept the client certificate", err)
	case errors.Is(err, wire.ErrClosed):
		return fmt.Errorf("%w before answering the login; check the URL's scheme and port", err)
	case errors.As(err, &op) && op.Op == "remote error":
		return fmt.Errorf("the broker ended the TLS handshake (%w); it may not accept the client certificate", op.Err)
	case op != nil && op.Source != nil:
		return fmt.Errorf("the handshake failed (%w); check the URL's scheme and port", op.Err)
	}
	return err
}
