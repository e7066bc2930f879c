package console

import (
	"net/http"

	"github.com/mqttguard/mqttguard/internal/nodesync/records"
)

// The kinds of shared records whose standing an owner is told. Requests are not among
// them: an asker's record also changes when it is answered, which she must not learn.
const (
	SharedRules    = "rules"
	SharedDevices  = "devices"
	SharedErasures = "erasures"
)

var ownersKinds = []string{SharedRules, SharedDevices, SharedErasures}

// standing says how the visitor's changes fare on other nodes.
func (v *visit) standing() (all records.Standing) {
	if v.Sync == nil || v.user == "" {
		return all
	}
	for _, kind := range ownersKinds {
		s := v.Sync.StandingOf(records.ID{Kind: kind, Key: v.user})
		all.Unsent, all.Conflicts = all.Unsent || s.Unsent, append(all.Conflicts, s.Conflicts...)
	}
	return all
}

// warnIfUnsent tells a caller of the API that other nodes lack the change that she has just made.
func (v *visit) warnIfUnsent() {
	if v.standing().Unsent {
		v.w.Header().Set("Mqttguard-Sync", "pending")
	}
}

func (v *visit) acceptConflicts() error {
	if v.Sync == nil {
		return failure{http.StatusNotFound, "This broker has no other nodes."}
	}
	for _, kind := range ownersKinds {
		if err := v.Sync.Accept(records.ID{Kind: kind, Key: v.user}); err != nil {
			return err
		}
	}
	return v.redirect("/share")
}
