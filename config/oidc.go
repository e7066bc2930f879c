package config

import (
	"cmp"
	"net/netip"
	"regexp"
	"slices"
)

// OIDC is an identity provider whose tokens log in.
type OIDC struct {
	Issuer       string            `yaml:"issuer"`
	Audience     string            `yaml:"audience"`
	NameClaim    string            `yaml:"name_claim"`
	Attributes   map[string]string `yaml:"attributes"` // the claim for each attribute
	ClientID     string            `yaml:"client_id"`  // empty: the console does not offer this login
	ClientSecret string            `yaml:"client_secret"`
}

var (
	attributeName = regexp.MustCompile(`^[\pL_][\pL\pN_]*$`)
	// notAttributes are what only the broker and the policy files say of a requester.
	notAttributes = []string{"name", "kind", "client_id", "ip", "tls", "admin", "purposes"}
)

func (o *OIDC) complete(at place) {
	at.require("issuer", "audience")
	if address := parseURL(at.key("issuer"), o.Issuer, "https://id.example/realms/home"); address != nil {
		ip, _ := netip.ParseAddr(address.Hostname())
		loopback := address.Hostname() == "localhost" || ip.IsLoopback()
		if address.Scheme != "https" && (address.Scheme != "http" || !loopback) {
			at.key("issuer").errorf("must start with https://; http:// is for loopback only")
		}
	}
	o.NameClaim = cmp.Or(o.NameClaim, "sub")
	for name, claim := range o.Attributes {
		switch attribute := at.key("attributes").key(name); {
		case slices.Contains(notAttributes, name):
			attribute.errorf("cannot come from a token; choose another name for the attribute")
		case !attributeName.MatchString(name):
			attribute.errorf("is not a name that a condition can use; write letters, digits and _")
		case claim == "":
			attribute.errorf("needs a claim, such as realm_access.roles")
		}
	}
	if o.ClientSecret != "" {
		at.require("client_id")
	}
}
