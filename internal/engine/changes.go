package engine

import (
	"crypto/sha256"
	"maps"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

const maxChangesRecorded = 20 // of one owner, in one reload

// recordChanges enters in the activity record whose policy files differ, and how.
func (e *Engine) recordChanges(before, after *ruleset.Rules) {
	was, is := digestsByOwner(before), digestsByOwner(after)
	owners := maps.Clone(was)
	maps.Copy(owners, is)
	for owner := range owners {
		if was[owner] == is[owner] {
			continue
		}
		now := time.Now().In(e.cfg.Location())
		changes := wording.Changes(before, after, owner, now)
		// Each owner sees only some of the operator's, so there is always a general entry for those.
		if owner == "" || len(changes) == 0 || len(changes) > maxChangesRecorded {
			e.Activity.PolicyChanged(owner, after.Revision, now)
		}
		for _, c := range changes[:min(len(changes), maxChangesRecorded)] {
			e.Activity.ItemChanged(owner, after.Revision, c.Policy, c.Sentence, now)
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
