package config

import (
	"net/netip"
	"strings"
	"testing"
)

func TestTrustedProxiesAreAddressesOrNetworks(t *testing.T) {
	c, err := parse("m.yaml", []byte("listeners:\n  address: :1\n  trusted_proxies: [10.0.0.0/8, 192.168.1.7, \"fd00::/8\"]\n"))
	if err != nil {
		t.Fatal(err)
	}
	for address, want := range map[string]bool{
		"10.1.2.3": true, "::ffff:10.1.2.3": true, "192.168.1.7": true, "fd00::1%eth0": true, "192.168.1.8": false, "::1": false,
	} {
		if got := c.Listeners[0].TrustedProxies.Contains(netip.MustParseAddr(address)); got != want {
			t.Errorf("%s is trusted: %v", address, got)
		}
	}
}

func TestListenerMistakes(t *testing.T) {
	for line, want := range map[string]string{
		"trusted_proxies: proxy.example":     "must list addresses or networks",
		"trusted_proxies: [10.0.0.0/33]":     "must list addresses or networks",
		"tls: {cert: c, key: k, crl: r.pem}": `needs "client_ca"`,
	} {
		if _, err := parse("m.yaml", []byte("listeners:\n  - address: :1\n    "+line+"\n")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}
