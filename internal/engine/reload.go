package engine

import (
	"context"
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/watch"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

var errClosed = errors.New("the broker is closed")

// State is what is in force. It never changes; a reload makes a new one.
type State struct {
	Rules       *ruleset.Rules
	LoadedAt    time.Time
	ReloadError error // why the files as they are now are not in force
}

// State returns what is in force.
func (e *Engine) State() *State { return e.state.Load() }

// files is everything that a reload replaces, read and checked.
type files struct {
	rules     *ruleset.Rules
	useOthers func(*guard.Guard) // from Options.LoadFiles
}

// Reload reads the policies and Options.Files again. If anything is wrong with
// one of them, all stay as they were. Otherwise they govern the next message.
func (e *Engine) Reload() error {
	e.reloading.Lock()
	defer e.reloading.Unlock()
	if e.closing.Load() {
		return errClosed
	}
	loaded, err := e.load()
	if err != nil {
		failed := *e.State()
		failed.ReloadError = err
		e.state.Store(&failed)
		e.logFailedReload(err, failed.Rules.Revision)
		return err
	}
	e.use(loaded)
	e.recheckWriters()
	e.options.Log.Info("reloaded", "revision", loaded.rules.Revision)
	return nil
}

// ReloadFile puts one policy file in force and leaves the others as they are in
// force, not as they are on disk. An owner can thus stop sharing even while a
// mistake in somebody else's file makes Reload fail.
func (e *Engine) ReloadFile(file policy.File) error {
	e.reloading.Lock()
	defer e.reloading.Unlock()
	if e.closing.Load() {
		return errClosed
	}
	previous := e.State()
	known := previous.Rules
	if known.IsSuspended(file.Path) {
		known = nil // it may stay so: its owner must still be able to add a stop
	}
	rules, err := ruleset.Rebuild(known, replaceFiles(previous.Rules.Files, file), e.EvalOptions())
	if err != nil {
		return err
	}
	e.replaceRules(previous.Rules, rules)
	e.state.Store(&State{Rules: rules, LoadedAt: time.Now(), ReloadError: previous.ReloadError})
	e.recheckWriters()
	e.options.Log.Info("owner's policies changed", "owner", file.Owner, "revision", rules.Revision)
	return nil
}

// replaceFiles keeps the order of policy.ReadFiles, so that the watcher's reload finds nothing new.
func replaceFiles(all []policy.File, files ...policy.File) []policy.File {
	all = slices.Concat(files, all)
	slices.SortStableFunc(all, func(a, b policy.File) int {
		return strings.Compare(filepath.ToSlash(a.Path), filepath.ToSlash(b.Path))
	})
	return slices.CompactFunc(all, func(a, b policy.File) bool { return a.Path == b.Path })
}

// BetweenReloads runs change while no reload is under way, which could otherwise
// undo it with files that it read before.
func (e *Engine) BetweenReloads(change func() error) error {
	e.reloading.Lock()
	defer e.reloading.Unlock()
	if e.closing.Load() {
		return errClosed
	}
	return change()
}

// load reads all the files, and reports all that is wrong with them at once.
func (e *Engine) load() (loaded files, err error) {
	var othersErr error
	loaded.rules, err = e.loadRules()
	if e.options.LoadFiles != nil {
		loaded.useOthers, othersErr = e.options.LoadFiles()
	}
	return loaded, errors.Join(err, othersErr)
}

func (e *Engine) loadRules() (*ruleset.Rules, error) {
	sources, err := policy.ReadFiles(e.cfg.Policies)
	if err != nil {
		return nil, err
	}
	current := e.State()
	if current == nil {
		return ruleset.Rebuild(nil, sources, e.EvalOptions())
	}
	if slices.EqualFunc(sources, current.Rules.Files, sameFile) {
		return current.Rules, nil
	}
	return ruleset.Rebuild(current.Rules, sources, e.EvalOptions())
}

func sameFile(a, b policy.File) bool { return a.Path == b.Path && slices.Equal(a.Data, b.Data) }

// EvalOptions returns the options with which policies are compiled.
func (e *Engine) EvalOptions() eval.Options {
	sources := slices.AppendSeq(e.cfg.SourceNames(), maps.Keys(e.options.Providers))
	return eval.Options{Location: e.cfg.Location(), Constraints: e.options.Constraints, Sources: sources}
}

// use puts files in force. The policies come last, so that a user who was
// removed from the password file gets nothing under the new ones.
func (e *Engine) use(loaded files) {
	if loaded.useOthers != nil {
		loaded.useOthers(e.Guard)
	}
	if previous := e.State(); previous == nil {
		e.Guard.UsePolicies(loaded.rules.Set)
	} else if previous.Rules != loaded.rules {
		e.replaceRules(previous.Rules, loaded.rules)
	}
	e.state.Store(&State{Rules: loaded.rules, LoadedAt: time.Now()})
	e.logSuspensions(loaded.rules)
}

func (e *Engine) logSuspensions(rules *ruleset.Rules) {
	for _, s := range rules.Suspended {
		if len(s.Problems) > 0 {
			e.options.Log.Error("an owner's file is suspended: it grants nothing, and denies what it restricted, until it is corrected",
				"owner", s.Owner, "error", s.Problems)
		}
	}
}

func (e *Engine) replaceRules(previous, next *ruleset.Rules) {
	e.Guard.UsePolicies(next.Set)
	if e.options.RulesChanged != nil {
		e.options.RulesChanged()
	}
	e.recordChanges(previous, next)
}

func (e *Engine) openWatcher() {
	paths := append([]string{e.cfg.Policies}, e.options.Files...)
	e.watcher = watch.New(slices.DeleteFunc(paths, func(path string) bool { return path == "" }), e.options.Log)
	e.OnClose(e.watcher.Close)
}

// Watch reloads whenever a file changes, or has changed since Open, until Close.
func (e *Engine) Watch() {
	e.reloading.Lock()
	defer e.reloading.Unlock()
	e.recheckWriters() // not before, as the engine's user may add logins
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		e.watcher.Run(ctx, func() { _ = e.Reload() }) // Reload logs its failures
	})
	e.OnClose(func() error {
		stop()
		running.Wait()
		e.reloading.Lock()
		defer e.reloading.Unlock()
		e.recheckWritersAt(time.Time{})
		return nil
	})
}
