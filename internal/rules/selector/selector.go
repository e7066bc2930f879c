// Package selector gives the ways in which a policy names entities, as keys
// under which policies can be indexed.
package selector

import (
	"maps"
	"slices"

	"github.com/mqttguard/mqttguard/policy"
)

// Key names an entity, a kind of data, or everything when it is zero.
type Key struct {
	Entity *policy.Entity
	Data   string
}

// Of returns what a policy names. One that has only topics names everything.
func Of(p *policy.Policy) []Key {
	var keys []Key
	for _, e := range p.Entities {
		keys = append(keys, Key{Entity: e})
	}
	for _, data := range p.Data {
		keys = append(keys, Key{Data: data})
	}
	if keys == nil {
		return []Key{{}}
	}
	return keys
}

// FollowsTopics reports whether a policy is about all of its owner's topics that
// the patterns of its entities match, whichever entity they belong to. An owner's
// deny is, or it would lapse when a narrower entity is added.
func FollowsTopics(p *policy.Policy) bool { return p.Deny && p.FileOwner != "" && len(p.Entities) > 0 }

// SeenBy returns k as the policies in an owner's files see it, or the operator's for "".
func (k Key) SeenBy(fileOwner string) Key {
	if fileOwner == "" && k.Entity != nil && k.Entity.Enclosing != nil {
		return Key{Entity: k.Entity.Enclosing}
	}
	return k
}

// Including returns k and the keys that name at least as much.
func (k Key) Including() []Key {
	keys := []Key{{}}
	if k.Data != "" {
		keys = append(keys, k)
	}
	for e := k.Entity; e != nil; e = e.Enclosing {
		keys = append(keys, Key{Entity: e})
		if data := (Key{Data: e.Data}); len(e.Fields) == 0 && !slices.Contains(keys, data) {
			keys = append(keys, data)
		}
	}
	return keys
}

// Kinds returns the kinds of data in an entity's messages: those of its fields,
// sorted, and last that of all other fields, which may be "".
func Kinds(e *policy.Entity) []string { return append(slices.Sorted(maps.Keys(e.Fields)), e.Data) }

// OfKind returns the keys that name one of an entity's [Kinds], as the policies in
// an owner's files see it, or the operator's for "".
func OfKind(e *policy.Entity, kind, fileOwner string) []Key {
	seen := Key{Entity: e}.SeenBy(fileOwner)
	keys := seen.Including()
	if _, isField := seen.Entity.Fields[kind]; isField {
		return append(keys, Key{Data: kind})
	}
	for e := seen.Entity; e != nil; e = e.Enclosing {
		keys = append(keys, Key{Data: e.Data})
	}
	return keys
}
