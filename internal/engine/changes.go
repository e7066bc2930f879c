package engine

import (
	"crypto/sha256"
	"maps"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

// recordChanges enters in the activity record whose policy files differ.
func (e *Engine) recordChanges(before, after *ruleset.Rules) {
	was, is := digestsByOwner(before), digestsByOwner(after)
	owners := maps.Clone(was)
	maps.Copy(owners, is)
	for owner := range owners {
		if was[owner] != is[owner] {
			e.Activity.PolicyChanged(owner, after.Revision, time.Now())
		}
	}
}

func digestsByOwner(rules *ruleset.Rules) map[string][sha256.Size]byte {
	digests := map[string][sha256.Size]byte{}
	owners := ownersByPath(rules.Model)
	for _, f := range rules.Files {
		if owner, ok := owners[f.Path]; ok {
			before := digests[owner]
			digests[owner] = sha256.Sum256(append(before[:], f.Data...))
		}
	}
	return digests
}

// ownersByPath lists the files that bear on decisions, with "" for the operator.
func ownersByPath(m *policy.Model) map[string]string {
	owners := map[string]string{}
	for _, r := range m.Requesters {
		owners[r.Pos.File] = ""
	}
	for _, e := range m.Entities {
		owners[e.Pos.File] = e.FileOwner
	}
	for _, s := range m.Situations {
		owners[s.Pos.File] = s.FileOwner
	}
	for _, p := range m.Policies {
		owners[p.Pos.File] = p.FileOwner
	}
	return owners
}
