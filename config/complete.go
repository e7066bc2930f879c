package config

import (
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
)

// complete checks what was decoded, fills in defaults and resolves paths.
func (c *Config) complete(at place) {
	c.completeListeners(at)
	at.key("password_file").resolve(&c.PasswordFile)
	at.key("policies").resolve(&c.Policies)
	at.key("data_dir").resolve(&c.DataDir)
	at.key("secret_file").resolve(&c.SecretFile)
	if _, err := time.LoadLocation(c.Timezone); err != nil {
		at.key("timezone").errorf("is not a known zone; use a name such as Europe/Berlin or UTC")
	}
	c.Limits.check(at.key("limits"))
	c.Activity.complete(at.key("activity"))
	if c.OIDC != nil {
		c.OIDC.complete(at.key("oidc"))
	}
	if c.Upstream != nil {
		c.Upstream.complete(at.key("upstream"))
		if c.Upstream.Sync && c.SecretFile == "" {
			at.key("upstream").key("sync").errorf(`needs "secret_file", with the same content on all nodes`)
		}
	}
	if c.InfluxDB != nil {
		c.InfluxDB.complete(at.key("influxdb"))
	}
}

func (c *Config) completeListeners(root place) {
	var taken []string
	listen := func(at place, address string, tls *TLS) {
		at.require("address")
		if port, ok := checkAddress(at.key("address"), address); ok && port != 0 && slices.Contains(taken, address) {
			at.key("address").errorf("is used twice; give each listener its own port")
		}
		taken = append(taken, address)
		if tls != nil {
			tls.complete(at.key("tls"))
		}
	}
	if len(c.Listeners) == 0 {
		root.key("listeners").errorf("is empty; add a listener, or remove the key to get the default")
	}
	for i := range c.Listeners {
		l, at := &c.Listeners[i], root.key("listeners").item(i)
		listen(at, l.Address, l.TLS)
		at.key("protocol").choose(&l.Protocol, "tcp", "websocket")
	}
	if c.HTTP != nil {
		listen(root.key("http"), c.HTTP.Address, c.HTTP.TLS)
		root.key("http").key("metrics").choose(&c.HTTP.Metrics, "open", "admin", "off")
	}
}

func checkAddress(at place, address string) (port uint64, ok bool) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil || strings.ContainsAny(host+portText, "/ *") {
		at.errorf(`must be HOST:PORT, such as 127.0.0.1:1883 for this machine alone, or ":1883" for all networks`)
		return 0, false
	}
	if port, err = strconv.ParseUint(portText, 10, 16); err != nil {
		at.errorf("must end in a port from 0 to 65535")
	}
	return port, err == nil
}

func (t *TLS) complete(at place) {
	at.require("cert", "key")
	at.key("cert").resolve(&t.Cert)
	at.key("key").resolve(&t.Key)
	at.key("client_ca").resolve(&t.ClientCA)
	at.key("crl").resolve(&t.CRL)
	if t.CRL != "" && t.ClientCA == "" {
		at.key("crl").errorf(`needs "client_ca", without which clients show no certificate`)
	}
}

func (a *Activity) complete(at place) {
	positive(at.key("retention"), a.Retention)
	positive(at.key("max_bytes"), a.MaxBytes)
	at.key("file").resolve(&a.File)
}
