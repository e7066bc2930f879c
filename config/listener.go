package config

import (
	"net/netip"
	"slices"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
)

// Networks is a list of address ranges. The structs hold it by pointer, so that they stay comparable.
type Networks []netip.Prefix

// Contains reports whether one of the networks holds the address. n may be nil.
func (n *Networks) Contains(address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	return n != nil && slices.ContainsFunc(*n, func(network netip.Prefix) bool { return network.Contains(address) })
}

// convertNetworks rewrites a single address as a network of one.
func (p place) convertNetworks() {
	if !p.given() {
		return
	}
	for i, node := range p.node.List() {
		if node.Kind != yamlfile.Scalar {
			continue
		}
		if address, err := netip.ParseAddr(node.Text); err == nil {
			node.Text = netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen()).String()
		} else if _, err := netip.ParsePrefix(node.Text); err != nil {
			p.item(i).errorf("must list addresses or networks, such as [10.0.0.7, 192.168.0.0/16]")
		}
	}
}

// AllowsAnonymous reports whether a listener lets clients in without a login.
func (c *Config) AllowsAnonymous(l Listener) bool {
	if l.AllowAnonymous != nil {
		return *l.AllowAnonymous
	}
	return c.AllowAnonymous
}
