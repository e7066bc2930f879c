package client

import (
	"cmp"
	"errors"
	"net"
	"net/url"
)

// Scheme is one way to reach a broker.
type Scheme struct {
	Name              string // its usual spelling
	Port              string // the default
	Secure, WebSocket bool
}

var (
	tcpScheme = Scheme{Name: "tcp", Port: "1883"}
	tlsScheme = Scheme{Name: "tls", Port: "8883", Secure: true}
	schemes   = map[string]Scheme{
		"tcp": tcpScheme, "mqtt": tcpScheme,
		"tls": tlsScheme, "mqtts": tlsScheme, "ssl": tlsScheme,
		"ws":  {Name: "ws", Port: "80", WebSocket: true},
		"wss": {Name: "wss", Port: "443", WebSocket: true, Secure: true},
	}
)

// LookupScheme also knows the spellings that other MQTT software uses.
func LookupScheme(name string) (Scheme, bool) {
	scheme, known := schemes[name]
	return scheme, known
}

// Address is where a broker listens. It never holds credentials.
type Address struct {
	url    url.URL
	scheme Scheme
}

// ErrLoginInURL is the error for a URL with a user name or password.
var ErrLoginInURL = errors.New("credentials belong in username and password, not in the URL")

// ParseAddress reads a URL. Its errors do not quote it, as it may hold a secret.
func ParseAddress(text string) (Address, error) {
	u, err := url.Parse(text)
	if err != nil {
		return Address{}, errors.New("not a URL such as tcp://host:1883")
	}
	scheme, known := schemes[u.Scheme]
	switch {
	case u.User != nil:
		return Address{}, ErrLoginInURL
	case !known || u.Hostname() == "":
		return Address{}, errors.New("a URL starts with tcp://, tls://, ws:// or wss://, and a host")
	}
	u.Host = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), scheme.Port))
	return Address{url: *u, scheme: scheme}, nil
}

// String leaves out the query, where some services take a token.
func (a Address) String() string { return a.url.Scheme + "://" + a.url.Host + a.url.EscapedPath() }

// Secure reports whether the connection uses TLS.
func (a Address) Secure() bool { return a.scheme.Secure }
