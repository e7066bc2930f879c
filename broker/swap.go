package broker

import (
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

// reloadFile puts one policy file in force and leaves the others as they are in
// force, not as they are on disk. An owner can thus stop sharing even while a
// mistake in somebody else's file makes Reload fail.
func (b *Broker) reloadFile(file policy.File) error {
	b.reloading.Lock()
	defer b.reloading.Unlock()
	if b.closing.Load() {
		return errClosed
	}
	previous := b.state.Load()
	sources := slices.DeleteFunc(slices.Clone(previous.rules.Files), func(f policy.File) bool { return f.Path == file.Path })
	sources = append(sources, file)
	// In the order of policy.ReadFiles, so that the watcher's reload finds nothing new.
	slices.SortFunc(sources, func(a, b policy.File) int {
		return strings.Compare(filepath.ToSlash(a.Path), filepath.ToSlash(b.Path))
	})
	rules, err := ruleset.Rebuild(previous.rules, sources, b.evalOptions())
	if err != nil {
		return err
	}
	b.replaceRules(previous.rules, rules)
	b.state.Store(&state{rules: rules, loadedAt: time.Now(), reloadErr: previous.reloadErr})
	b.log.Info("owner's policies changed", "owner", file.Owner, "revision", rules.Revision)
	return nil
}

func (b *Broker) replaceRules(previous, next *ruleset.Rules) {
	b.guard.UsePolicies(next.Set)
	b.hub.RulesChanged()
	b.recordChanges(previous, next)
}
