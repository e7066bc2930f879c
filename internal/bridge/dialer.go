package bridge

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

// receiveMaximum is high because what is in flight does not count against a
// broker's queue limit, which would otherwise cut a large retained replay short.
const receiveMaximum = 32768

// dialer makes connections as the configuration says.
type dialer struct {
	addresses []client.Address
	login     mqtt.Connect
	files     config.UpstreamTLS
	maxRead   int
}

func newDialer(u config.Upstream, maxPacketSize int) (*dialer, error) {
	d := &dialer{
		login: mqtt.Connect{
			Version: mqtt.V5, ClientID: u.ClientID, Username: u.Username, Password: []byte(u.Password),
			SessionExpiry: mqtt.Forever, ReceiveMaximum: receiveMaximum,
		},
		maxRead: maxPacketSize,
	}
	if u.Protocol == "3.1.1" {
		d.login.Version, d.login.Bridge = mqtt.V311, true
	}
	if len(u.URL) == 0 {
		return nil, errors.New("upstream.url is missing")
	}
	for _, text := range u.URL {
		address, err := client.ParseAddress(text)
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
	c, err := certs.LoadClient(&d.files)
	if err != nil {
		return nil, fmt.Errorf("upstream.tls.%w", err)
	}
	return c, nil
}

func (d *dialer) dial(ctx context.Context, address client.Address) (upstreamConn, error) {
	secure, err := d.loadTLS()
	if err != nil {
		return upstreamConn{}, err
	}
	login := d.login
	conn, err := client.Dial(ctx, address, secure, login, d.maxRead)
	if login.Bridge && errors.Is(err, client.ErrClosed) {
		// Hanging up is how some brokers refuse the level, but also how any broker restarts.
		conn, err = client.Dial(ctx, address, secure, login, d.maxRead)
	}
	if login.Bridge && (errors.Is(err, client.CodeError(mqtt.UnsupportedVersion)) || errors.Is(err, client.ErrClosed)) {
		login.Bridge = false
		conn, err = client.Dial(ctx, address, secure, login, d.maxRead)
	}
	spoken := protocol(login.Level())
	return upstreamConn{conn, address, spoken}, explain(err, address, spoken)
}

// explain adds the likely fix to an error, and takes out what differs each time.
func explain(err error, address client.Address, spoken protocol) error {
	var op *net.OpError
	var lookup *net.DNSError
	var invalid x509.CertificateInvalidError
	switch {
	case errors.As(err, &lookup) && !lookup.IsNotFound: // its text has our port
		return fmt.Errorf("cannot look up %s: the name server fails or does not answer", lookup.Name)
	case errors.As(err, &invalid) && invalid.Reason == x509.Expired: // its text has the time
		return fmt.Errorf("the broker's certificate, or its issuer's, is valid only from %s to %s",
			invalid.Cert.NotBefore.Format(time.RFC3339), invalid.Cert.NotAfter.Format(time.RFC3339))
	case spoken == mqtt5 && errors.Is(err, client.CodeError(mqtt.UnsupportedVersion)):
		return fmt.Errorf(`%w; set upstream.protocol to "3.1.1"`, err)
	case errors.Is(err, client.ErrClosed) && address.Secure():
		return fmt.Errorf("%w before answering the login; it may not accept the client certificate", err)
	case errors.Is(err, client.ErrClosed):
		return fmt.Errorf("%w before answering the login; check the URL's scheme and port", err)
	case errors.As(err, &op) && op.Op == "remote error":
		return fmt.Errorf("the broker ended the TLS handshake (%w); it may not accept the client certificate", op.Err)
	case op != nil && op.Source != nil:
		return fmt.Errorf("the handshake failed (%w); check the URL's scheme and port", op.Err)
	}
	return err
}
