package config

import (
	"cmp"
	"maps"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

const (
	defaultQoS  = 1
	defaultPoll = 30 * time.Second
)

func (u *Upstream) complete(at place) {
	at.require("url")
	if len(u.URL) == 0 {
		at.key("url").errorf("is empty; name at least one broker")
	}
	for i := range u.URL {
		u.completeURL(at.key("url").item(i), &u.URL[i])
	}
	at.key("protocol").choose(&u.Protocol, "5", "3.1.1")
	if u.Protocol == "3.1.1" && u.Password != "" && u.Username == "" {
		at.key("password").errorf(`needs "username" under MQTT 3.1.1`)
	}
	if u.TLS != nil {
		u.TLS.complete(at.key("tls"))
	}
	if !at.key("topics").given() {
		u.Topics = []UpstreamTopic{{Filter: "#", Direction: "both", QoS: defaultQoS}}
		return
	}
	if len(u.Topics) == 0 {
		at.key("topics").errorf("is empty; add a filter, or remove the key to bridge all topics")
	}
	for i := range u.Topics {
		u.Topics[i].complete(at.key("topics").item(i))
	}
}

func (u *Upstream) completeURL(at place, text *string) {
	address := parseURL(at, *text, "tcp://127.0.0.1:1884")
	if address == nil {
		return
	}
	scheme, known := client.LookupScheme(address.Scheme)
	switch {
	case !known:
		at.errorf("must start with tcp://, tls://, ws:// or wss://")
	case u.TLS != nil && !scheme.Secure:
		at.errorf(`is not encrypted, though "tls" is set; use tls:// or wss://`)
	}
	address.Scheme, address.Host = scheme.Name, net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), scheme.Port))
	*text = address.String()
}

// parseURL refuses credentials, because addresses appear in logs and on the status page.
func parseURL(at place, text, example string) *url.URL {
	address, err := url.Parse(text)
	if err != nil || address.Hostname() == "" {
		at.errorf("must be an address such as %s", example)
		return nil
	}
	if address.User != nil {
		at.errorf(`must not hold a login; use the keys "username" and "password"`)
	}
	if port, err := strconv.ParseUint(cmp.Or(address.Port(), "1"), 10, 16); err != nil || port == 0 {
		at.errorf("must have a port from 1 to 65535")
	}
	return address
}

func (t *UpstreamTLS) complete(at place) {
	if t.Cert != "" || t.Key != "" {
		at.require("cert", "key")
	}
	at.key("ca").resolve(&t.CA)
	at.key("cert").resolve(&t.Cert)
	at.key("key").resolve(&t.Key)
}

func (t *UpstreamTopic) complete(at place) {
	at.require("filter")
	t.checkFilters(at)
	at.key("direction").choose(&t.Direction, "both", "in", "out")
	if !at.key("qos").given() {
		t.QoS = defaultQoS
	}
	between(at.key("qos"), int(t.QoS), 0, 2)
}

// checkFilters allows an empty filter between two prefixes, which renames one topic.
func (t *UpstreamTopic) checkFilters(at place) {
	if err := topic.CheckFilter(t.Filter); err != nil && (t.Filter != "" || t.LocalPrefix == "" || t.RemotePrefix == "") {
		at.key("filter").errorf("is not valid: %v", err)
		return
	}
	check := func(key, prefix string) {
		if prefix == "" {
			return
		}
		if err := topic.CheckName(prefix); err != nil {
			at.key(key).errorf("is not valid: %v", err)
		} else if err := topic.CheckFilter(prefix + t.Filter); err != nil {
			at.key(key).errorf(`makes the filter %q, which is not valid: %v; end the prefix with "/"`, prefix+t.Filter, err)
		}
	}
	check("local_prefix", t.LocalPrefix)
	check("remote_prefix", t.RemotePrefix)
}

func (db *InfluxDB) complete(at place) {
	at.require("url")
	address := parseURL(at.key("url"), db.URL, "http://127.0.0.1:8086")
	if address != nil && address.Scheme != "http" && address.Scheme != "https" {
		at.key("url").errorf("must start with http:// or https://")
	}
	db.URL = strings.TrimRight(db.URL, "/")
	switch {
	case at.key("bucket").given():
		refuse(at, `is for InfluxDB 1, but "bucket" is for 2 and 3`, "database", "username", "password")
	case at.key("database").given():
		refuse(at, `is for InfluxDB 2 and 3, which take "bucket" in place of "database"`, "token", "org")
	default:
		at.errorf(`needs "bucket" (InfluxDB 2 and 3) or "database" (InfluxDB 1)`)
	}
	for name, source := range db.Sources {
		sourceAt := at.key("sources").key(name)
		sourceAt.require("query")
		if !sourceAt.key("every").given() {
			source.Every = defaultPoll
		} else if source.Every <= 0 {
			sourceAt.key("every").errorf("must be more than 0")
		}
		db.Sources[name] = source
	}
}

func refuse(at place, why string, keys ...string) {
	for _, key := range keys {
		if at.key(key).given() {
			at.key(key).errorf("%s", why)
		}
	}
}

// SourceNames lists, sorted, what conditions can read as context.NAME.
func (c *Config) SourceNames() []string {
	if c.InfluxDB == nil {
		return nil
	}
	return slices.Sorted(maps.Keys(c.InfluxDB.Sources))
}
