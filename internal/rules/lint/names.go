package lint

import (
	"maps"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/policy"
)

// maxHints bounds the search for likely fixes, which compares each name with all known ones.
const maxHints = 100

func (c *checker) hint(word string, known set) string {
	if len(c.warnings) >= maxHints {
		return ""
	}
	return diag.DidYouMean(word, slices.Collect(maps.Keys(known)))
}

func (c *checker) unknownAttributes(fromTokens []string) {
	ofRequesters := set{"name": true, "kind": true, "client_id": true, "ip": true, "tls": true}
	for _, name := range fromTokens {
		ofRequesters[name] = true
	}
	for _, r := range c.model.Requesters {
		for name := range r.Attributes {
			ofRequesters[name] = true
		}
	}
	ofEntities := map[string]set{"": {"name": true, "owner": true, "data": true}} // by FileOwner
	for _, e := range c.model.Entities {
		if ofEntities[e.FileOwner] == nil {
			ofEntities[e.FileOwner] = set{}
		}
		for name := range e.Attributes {
			ofEntities[e.FileOwner][name] = true
		}
	}
	for _, p := range c.model.Policies {
		for o := range policy.Operands(p.When) {
			f, ok := o.(*policy.Field)
			if !ok || !f.IsAttribute() {
				continue
			}
			known := ofRequesters
			if f.Root == policy.RootEntity {
				if ofEntities[p.FileOwner][f.Name] {
					continue
				}
				known = ofEntities[""]
			}
			if !known[f.Name] {
				c.warnf(f.Pos, "no %s has the attribute %q, so it is always unknown%s", f.Root, f.Name, c.hint(f.Name, known))
			}
		}
	}
}

func (c *checker) unheldPurposes() {
	held, around := set{}, set{} // the latter also has the broader purposes that the held ones are nested in
	for _, r := range c.model.Requesters {
		for _, purpose := range r.Purposes {
			held[purpose] = true
			for _, broader := range withBroader(purpose) {
				around[broader] = true
			}
		}
	}
	for _, p := range c.model.Policies {
		for _, purpose := range p.Purposes {
			if !around[purpose] && !slices.ContainsFunc(withBroader(purpose), func(b string) bool { return held[b] }) {
				c.warnf(p.Pos, "policy %q is for the purpose %q, which no requester holds%s", p.Name, purpose, c.hint(purpose, around))
			}
		}
	}
}

// withBroader returns a purpose and all those that it is nested in.
func withBroader(purpose string) []string {
	purposes := []string{purpose}
	for i := strings.LastIndexByte(purpose, '/'); i >= 0; i = strings.LastIndexByte(purpose[:i], '/') {
		purposes = append(purposes, purpose[:i])
	}
	return purposes
}
