package confimport

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// listener is one of Mosquitto's on its way into the new configuration.
type listener struct {
	listenerSettings
	section
	at *line // where warnings about it point

	passwords, acl string // the paths of its files, or ""
	plugin         *line  // a plugin that has a say in its logins and topics
}

// restrictions narrow who gets in at a listener, or what they reach, in ways that mqttguard lacks.
var restrictions = []string{
	"bind_interface", "mount_point", "psk_hint", "tls_engine", "websockets_origin", "accept_protocol_versions", "enable_proxy_protocol",
}

// convertListeners returns those that can be carried over without opening more.
func (c *converter) convertListeners() (kept []*listener) {
	for _, l := range c.findListeners() {
		if why := cmp.Or(c.convertTransport(l), c.convertAddress(l, kept)); why != "" {
			c.leaveOut(l, why)
		} else {
			kept = append(kept, l)
		}
	}
	return kept
}

func (c *converter) leaveOut(l *listener, why string) {
	c.warn(l.at, "this listener is left out: %s", why)
	l.dismiss()
}

func (c *converter) findListeners() (found []*listener) {
	first := c.defaultListener
	port, host := first.get("port"), first.get("bind_address")
	switch {
	case port != nil || host != nil:
		found = append(found, c.newListener(first, cmp.Or(port, host), host.word(), cmp.Or(port.word(), "1883")))
	case len(c.listeners) == 0: // Mosquitto 2 then serves this machine alone, and asks for no login
		l := c.newListener(first, &line{Pos: diag.Pos{File: c.path}}, "127.0.0.1", "1883")
		if len(first) == 0 && l.passwords == "" && c.general.get("allow_anonymous") == nil {
			l.AllowAnonymous = true
		}
		found = append(found, l)
	default:
		c.nameStrayOptions()
	}
	for _, s := range c.listeners {
		at := s.get("listener")
		port, rest := cutWord(at.value)
		host, _ := cutWord(rest)
		found = append(found, c.newListener(*s, at, host, port))
	}
	return found
}

// nameStrayOptions refuses an option that may have been meant to protect a listener in an earlier file.
func (c *converter) nameStrayOptions() {
	firstListener := slices.Index(c.lines, (*c.listeners[0])[0])
	for _, l := range c.defaultListener {
		if slices.Index(c.lines, l) > firstListener {
			c.fail(l, `it is not clear which listener %q is for; put it after a "listener" line in the same file`, l.key)
		} else {
			c.warn(l, `%q is not carried over: it comes before the first "listener" line`, l.key)
		}
	}
}

func (c *converter) newListener(s section, at *line, host, port string) *listener {
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 && host == "" {
		c.fail(at, "%q needs a port from 1 to 65535", at.key)
	}
	if domain := s.get("socket_domain").word(); host == "" {
		host = map[string]string{"ipv4": "0.0.0.0", "ipv6": "::"}[domain]
	}
	if host == "0.0.0.0" { // IPv4 alone in Mosquitto, but every network in mqttguard
		host = "::ffff:0.0.0.0"
	}
	l := &listener{section: s, at: at}
	l.Address = net.JoinHostPort(host, port)
	c.findAccess(l)
	return l
}

// convertAddress says why a listener cannot be carried over, or returns "".
func (c *converter) convertAddress(l *listener, earlier []*listener) string {
	switch host, port, _ := net.SplitHostPort(l.Address); {
	case port == "0":
		return "mqttguard has no Unix sockets"
	case host == "::":
		return fmt.Sprintf(`mqttguard cannot listen on all IPv6 addresses alone; ":%s" is IPv4 and IPv6`, port)
	case slices.ContainsFunc(earlier, func(other *listener) bool { return other.Address == l.Address }):
		return "an earlier one has its address"
	}
	return ""
}

// convertTransport says why a listener cannot be carried over, or returns "".
func (c *converter) convertTransport(l *listener) string {
	if found := l.all(restrictions...); len(found) > 0 {
		for _, restriction := range found {
			c.warn(restriction, "%q is not carried over: mqttguard has no such setting", restriction.key)
		}
		return fmt.Sprintf("it would be open more widely without %q", found[0].key)
	}
	switch protocol := l.get("protocol").word(); protocol {
	case "websockets":
		l.Protocol = "websocket"
	case "mqtt", "":
	default:
		return "its protocol is neither mqtt nor websockets"
	}
	cert, key, required := l.get("certfile"), l.get("keyfile"), c.isTrue(l.get("require_certificate"))
	switch {
	case cert == nil && key == nil && !required:
		return ""
	case cert == nil || key == nil:
		return `TLS needs both "certfile" and "keyfile"`
	}
	l.TLS = &tlsSettings{Cert: c.locate(cert), Key: c.locate(key)}
	if !required {
		return ""
	}
	return c.convertClientCertificates(l)
}

func (c *converter) convertClientCertificates(l *listener) string {
	identifies, bySubject := c.isTrue(l.get("use_identity_as_username")), c.isTrue(l.get("use_subject_as_username"))
	namesMatter := l.passwords != "" || l.acl != ""
	switch {
	case identifies:
	case bySubject && l.acl != "":
		return `mqttguard names a client by its certificate's common name, not as "use_subject_as_username" does`
	case !bySubject && (namesMatter || !l.AllowAnonymous):
		return `in mqttguard a client's certificate is its login; "require_certificate" without "use_identity_as_username" needs a second one`
	}
	l.TLS.ClientCA, l.TLS.CRL = c.authorities(l.get("cafile"), l.get("capath")), c.locate(l.get("crlfile"))
	if l.TLS.ClientCA == "" {
		return `"require_certificate" needs "cafile" or "capath"`
	}
	l.passwords, l.AllowAnonymous = "", false
	return ""
}

// authorities returns the path of one PEM file. A folder's certificates are copied into a new one.
func (c *converter) authorities(file, folder *line) string {
	path := c.locate(file)
	if folder == nil {
		return path
	}
	var bundle []byte
	dir := c.locate(folder)
	entries, _ := os.ReadDir(dir) // if that fails, the bundle is empty
	for _, entry := range entries {
		if hashedName.MatchString(entry.Name()) {
			bundle = append(append(bundle, c.content(filepath.Join(dir, entry.Name()))...), '\n')
		}
	}
	if len(bundle) == 0 {
		c.warn(folder, `%q is not carried over: no certificate there has a name from "openssl rehash"`, folder.key)
		return path
	}
	name := fmt.Sprintf("authorities-%d.pem", len(c.files)+1)
	c.files = append(c.files, File{name, append(bundle, c.content(path)...), 0o644})
	c.warn(folder, "the certificates there are copied to %s; later changes must be made in that file", name)
	return name
}

// hashedName is how OpenSSL finds a certificate in a folder. It trusts no other file there.
var hashedName = regexp.MustCompile(`^[0-9a-f]{8}\.[0-9]+$`)
