package console

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// addressOf returns where a request comes from. Without an address, conditions on it are unknown.
//
// Each proxy adds its peer to the end of X-Forwarded-For, so the last entry that is
// no trusted proxy is the client. What stands before it, the client wrote itself.
func (c *console) addressOf(r *http.Request) netip.Addr {
	address := parseAddress(r.RemoteAddr)
	forwarded := r.Header.Values("X-Forwarded-For")
	if len(forwarded) == 0 || !c.Config.HTTP.TrustedProxies.Contains(address) {
		return address
	}
	for _, entry := range slices.Backward(strings.Split(strings.Join(forwarded, ","), ",")) {
		if address = parseAddress(strings.TrimSpace(entry)); !c.Config.HTTP.TrustedProxies.Contains(address) {
			break
		}
	}
	return address
}

// parseAddress takes an address with or without a port.
func parseAddress(text string) netip.Addr {
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().Unmap()
	}
	address, _ := netip.ParseAddr(strings.Trim(text, "[]"))
	return address.Unmap()
}

// isHTTPS believes any proxy: a forged header can only make the forger's own cookie stricter.
func isHTTPS(r *http.Request) bool {
	return r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https"
}
