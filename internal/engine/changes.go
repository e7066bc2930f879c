package engine

import (
	"crypto/sha256"
	"maps"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/audience"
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
		if owner == "" {
			e.recordRemovals(before, after, changes, now)
		}
	}
}

// recordRemovals tells each owner which of the operator's changed policies were about her data and
// are no longer. Of the operator's own entries she sees only those whose policy still is.
func (e *Engine) recordRemovals(before, after *ruleset.Rules, changes []wording.Change, now time.Time) {
	changed := map[string]bool{}
	for _, c := range changes {
		if c.Existed {
			changed[c.Policy] = true
		}
	}
	if len(changed) == 0 {
		return
	}
	topics := e.Guard.Readings().AllTopics()
	was, is := policiesByOwner(before, topics, changed), policiesByOwner(after, topics, changed)
	for owner, policies := range was {
		maps.DeleteFunc(policies, func(name string, _ *policy.Policy) bool { return is[owner][name] != nil })
		say, names := wording.SpeakerFor(before, owner, now), slices.Sorted(maps.Keys(policies))
		for _, name := range names[:min(len(names), maxChangesRecorded)] {
			e.Activity.ItemChanged(owner, after.Revision, name, "The operator removed a rule about your data: "+say.Policy(policies[name]), now)
		}
	}
}

// policiesByOwner returns, by owner and name, those of the operator's wanted policies that are about one of the topics.
func policiesByOwner(rules *ruleset.Rules, topics []string, wanted map[string]bool) map[string]map[string]*policy.Policy {
	found := map[string]map[string]*policy.Policy{}
	for _, name := range topics {
		t := rules.Set.Topic(name)
		for _, p := range t.Policies() {
			if t.Owner() == "" || p.FileOwner() != "" || !wanted[p.Name()] || !audience.Fits(p.Definition(), name) {
				continue
			}
			if found[t.Owner()] == nil {
				found[t.Owner()] = map[string]*policy.Policy{}
			}
			found[t.Owner()][p.Name()] = p.Definition()
		}
	}
	return found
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
