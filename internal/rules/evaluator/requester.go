package evaluator

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// maxPurpose bounds, in bytes, a purpose that a client makes up inside one it holds.
const maxPurpose = 256

// Client is what the broker knows about a connection.
type Client struct {
	Name     string // the authenticated name; "" is anonymous
	ClientID string
	IP       netip.Addr
	TLS      bool
	Device   *Device // nil unless an owner made this login
	Token    *Token  // nil unless it logged in with a token
}

// Requester is a client together with what a Set says about it. It must not be changed.
type Requester struct {
	Client

	set        *Set
	kind       string
	address    string // IP as text
	admin      bool
	attributes attributes
	purposes   []string
}

// Requester looks a client up. One that no file lists is a user without attributes.
func (s *Set) Requester(c Client) *Requester {
	r := &Requester{Client: c, set: s}
	if c.IP.IsValid() {
		r.IP = plainAddress(c.IP)
		r.address = r.IP.String()
	}
	if c.Name == "" {
		return r
	}
	if c.Device != nil {
		r.kind = "thing"
		return r
	}
	r.kind = "user"
	if listed := s.requesters[c.Name]; listed != nil {
		r.kind, r.admin, r.purposes = listed.Kind, listed.Admin, listed.Purposes
		r.attributes = attributesOf(listed.Attributes)
	}
	if c.Token != nil {
		r.admin = false
		r.attributes = append(r.attributes, attributesOf(c.Token.Attributes)...) // the first of a name is found
	}
	return r
}

// Set returns the set that resolved the requester.
func (r *Requester) Set() *Set { return r.set }

// Admin reports whether the requester may run the console. That grants no data.
func (r *Requester) Admin() bool { return r.admin }

// Purpose returns the purpose that applies when the requester states this one,
// and false if it may not. A requester that states none has a default only if
// exactly one is listed for it. Nested names may be joined by "/" or ".".
func (r *Requester) Purpose(stated string) (purpose string, ok bool) {
	switch {
	case stated == "" && len(r.purposes) == 1:
		return r.purposes[0], true
	case stated == "" || slices.Contains(r.purposes, stated):
		return stated, true
	}
	nested := strings.ReplaceAll(stated, ".", "/")
	wellFormed := len(nested) <= maxPurpose && !strings.HasSuffix(nested, "/") && !strings.Contains(nested, "//")
	if !wellFormed || !covers(r.purposes, nested) {
		return "", false
	}
	return nested, true
}

// is reports whether the requester has this name. An anonymous one has none.
func (r *Requester) is(name string) bool { return name == r.Name && name != "" }

func (r *Requester) isAmong(names []string) bool {
	return r.Name != "" && slices.Contains(names, r.Name)
}

func covers(listed []string, purpose string) bool {
	return slices.ContainsFunc(listed, func(broad string) bool { return policy.PurposeCovers(broad, purpose) })
}

// plainAddress undoes the spellings under which an address would escape a prefix.
func plainAddress(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }
