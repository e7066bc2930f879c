package confimport

import (
	"cmp"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// convertBridges makes the first one that can be carried over the upstream.
func (c *converter) convertBridges() {
	for _, s := range c.bridges {
		why := "mqttguard has one upstream"
		if c.settings.Upstream == nil {
			c.settings.Upstream, why = c.convertBridge(*s)
		}
		if why != "" {
			c.warn(s.get("connection"), "this bridge is left out: %s", why)
			s.dismiss()
		}
	}
}

func (c *converter) convertBridge(s section) (u *upstreamSettings, whyNot string) {
	if found := s.all("bridge_psk", "bridge_identity"); len(found) > 0 {
		return nil, "mqttguard has no pre-shared keys, as " + strconv.Quote(found[0].key) + " needs"
	}
	u = &upstreamSettings{
		Protocol: "3.1.1", As: s.get("local_username").text(),
		Username: cmp.Or(s.get("remote_username"), s.get("username")).text(),
		ClientID: cmp.Or(s.get("remote_clientid"), s.get("clientid")).text(),
	}
	if u.Username != "" { // Mosquitto sends no password without a name
		u.Password = cmp.Or(s.get("remote_password"), s.get("password")).text()
	}
	switch version := s.get("bridge_protocol_version"); version.word() {
	case "mqttv50":
		u.Protocol = "5"
	case "mqttv311", "":
	default:
		c.warn(version, "%q is not carried over: the bridge speaks MQTT 3.1.1", version.key)
	}
	for _, l := range s.all("topic") {
		u.Topics = append(u.Topics, c.convertTopic(l))
	}
	scheme := c.convertBridgeTLS(s, u)
	for address := range strings.FieldsSeq(cmp.Or(s.get("address"), s.get("addresses")).text()) {
		if address[0] == '#' {
			break
		}
		u.URL = append(u.URL, scheme+withPort(address))
	}
	if len(u.URL) == 0 || len(u.Topics) == 0 { // without topics, an upstream would get them all
		return nil, `it needs an "address" and a "topic"`
	}
	if at := s.get("connection"); u.As == "" {
		c.warn(at, `no policy applies to this bridge's topics; add "as: NAME" to the upstream to change that`)
	}
	return u, ""
}

// convertBridgeTLS returns the start of the upstream's URL.
func (c *converter) convertBridgeTLS(s section, u *upstreamSettings) string {
	file, folder, system := s.get("bridge_cafile"), s.get("bridge_capath"), c.isTrue(s.get("bridge_tls_use_os_certs"))
	cert, key := s.get("bridge_certfile"), s.get("bridge_keyfile")
	if cmp.Or(file, folder, cert, key) == nil && !system {
		return "tcp://"
	}
	files := tlsSettings{Cert: c.locate(cert), Key: c.locate(key)}
	if file != nil || folder != nil && strings.TrimRight(folder.value, "/") != "/etc/ssl/certs" { // the system's, as by default
		if files.CA = c.authorities(file, folder); files.CA == "" {
			c.fail(cmp.Or(file, folder), "the bridge has no certificate to trust")
		}
	}
	if files != (tlsSettings{}) {
		u.TLS = &files
	}
	return "tls://"
}

// withPort reads an address as Mosquitto does: the port follows the last colon, also after an IPv6 address.
func withPort(address string) string {
	host, port := address, "1883"
	if i := strings.LastIndexByte(address, ':'); i >= 0 {
		host, port = address[:i], address[i+1:]
	}
	return net.JoinHostPort(strings.Trim(host, "[]"), port)
}

// topicField is a word, or text in quotes.
var topicField = regexp.MustCompile(`"[^"]*"|\S+`)

// convertTopic reads "PATTERN [DIRECTION [QOS [LOCAL_PREFIX [REMOTE_PREFIX]]]]".
func (c *converter) convertTopic(l *line) topicSettings {
	fields := []string{"", "out", "0", "", ""}
	for i, field := range topicField.FindAllString(l.value, len(fields)) {
		if i > 0 && field[0] == '#' {
			break
		}
		fields[i] = strings.Trim(field, `"`)
	}
	t := topicSettings{Filter: fields[0], Direction: strings.ToLower(fields[1]), LocalPrefix: fields[3], RemotePrefix: fields[4]}
	t.QoS = slices.Index([]string{"0", "1", "2"}, fields[2])
	switch {
	case t.QoS < 0 || !slices.Contains([]string{"in", "out", "both"}, t.Direction):
		c.fail(l, `"topic" must be followed by a filter, then in, out or both, and then 0, 1 or 2`)
	case topic.CheckFilter(t.LocalPrefix+t.Filter) != nil || topic.CheckFilter(t.RemotePrefix+t.Filter) != nil:
		c.fail(l, `this "topic" is not a valid filter with its prefixes`)
	}
	return t
}
