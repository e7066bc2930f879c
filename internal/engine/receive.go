package engine

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

// ReceiveFiles is ReloadFile for owners' files that another node has accepted. One that
// does not fit the operator's files here is suspended rather than refused, as at a start.
// Once the files load, save puts them on disk. After an error, nothing new is in force.
func (e *Engine) ReceiveFiles(files []policy.File, save func() error) error {
	return e.BetweenReloads(func() error {
		previous := e.State()
		rules, err := ruleset.Rebuild(nil, replaceFiles(previous.Rules.Files, files...), e.EvalOptions())
		if err != nil {
			return err
		}
		if err := save(); err != nil {
			return err
		}
		e.replaceRules(previous.Rules, rules)
		e.state.Store(&State{Rules: rules, LoadedAt: time.Now(), ReloadError: previous.ReloadError})
		e.options.Log.Info("owners' policies changed on another node", "files", len(files), "revision", rules.Revision)
		e.logSuspensions(rules)
		return nil
	})
}
