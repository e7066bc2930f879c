package broker

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/files/watch"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

var errClosed = errors.New("the broker is closed")

// state is what is in force. It never changes; a reload makes a new one.
type state struct {
	rules     *ruleset.Rules
	loadedAt  time.Time
	reloadErr error // why the files as they are now are not in force
}

// files is everything that a reload replaces, read and checked.
type files struct {
	rules        *ruleset.Rules
	accounts     *passwd.File
	certificates map[*config.TLS]*tls.Config
}

// Reload reads the policies, passwords and certificates again. If anything is
// wrong with one of them, all stay as they were. Otherwise they govern the next
// message, and clients whose login no longer holds are disconnected.
func (b *Broker) Reload() error {
	b.reloading.Lock()
	defer b.reloading.Unlock()
	if b.closing.Load() {
		return errClosed
	}
	loaded, err := b.load()
	if err != nil {
		failed := *b.state.Load()
		failed.reloadErr = err
		b.state.Store(&failed)
		b.log.Error("reload failed", "error", err, "still_in_force", failed.rules.Revision)
		return err
	}
	b.use(loaded)
	b.log.Info("reloaded", "revision", loaded.rules.Revision)
	return nil
}

// load reads all the files, and reports all that is wrong with them at once.
func (b *Broker) load() (*files, error) {
	loaded := &files{certificates: map[*config.TLS]*tls.Config{}}
	var errs []error
	note := func(err error) { errs = append(errs, err) }
	var err error
	loaded.rules, err = b.loadRules()
	note(err)
	if b.cfg.PasswordFile != "" {
		loaded.accounts, err = passwd.Load(b.cfg.PasswordFile)
		note(err)
	}
	for settings := range b.certificates {
		loaded.certificates[settings], err = certs.Load(settings)
		note(err)
	}
	return loaded, errors.Join(errs...)
}

func (b *Broker) loadRules() (*ruleset.Rules, error) {
	sources, err := policy.ReadFiles(b.cfg.Policies)
	if err != nil {
		return nil, err
	}
	current := b.state.Load()
	if current == nil {
		return ruleset.Rebuild(nil, sources, b.evalOptions())
	}
	if slices.EqualFunc(sources, current.rules.Files, sameFile) {
		return current.rules, nil
	}
	return ruleset.Rebuild(current.rules, sources, b.evalOptions())
}

func sameFile(a, b policy.File) bool { return a.Path == b.Path && slices.Equal(a.Data, b.Data) }

func (b *Broker) evalOptions() eval.Options {
	sources := slices.AppendSeq(b.cfg.SourceNames(), maps.Keys(b.options.Providers))
	return eval.Options{Location: b.cfg.Location(), Constraints: b.options.Constraints, Sources: sources}
}

// use puts files in force. Logins come first, so that a user who was removed
// gets nothing under the new policies.
func (b *Broker) use(loaded *files) {
	b.guard.UseAccounts(loaded.accounts)
	for settings, holder := range b.certificates {
		holder.Use(loaded.certificates[settings])
	}
	previous := b.state.Load()
	if previous == nil {
		b.guard.UsePolicies(loaded.rules.Set)
	} else if b.server.Recheck(); previous.rules != loaded.rules {
		b.replaceRules(previous.rules, loaded.rules)
	}
	b.state.Store(&state{rules: loaded.rules, loadedAt: time.Now()})
	for _, s := range loaded.rules.Suspended {
		if len(s.Problems) > 0 {
			b.log.Error("an owner's file is suspended: it grants nothing, and denies what it restricted, until it is corrected",
				"owner", s.Owner, "error", s.Problems)
		}
	}
}

func certificateHolders(cfg *config.Config) map[*config.TLS]*certs.Holder {
	holders := map[*config.TLS]*certs.Holder{}
	for _, l := range cfg.Listeners {
		holders[l.TLS] = new(certs.Holder)
	}
	if cfg.HTTP != nil {
		holders[cfg.HTTP.TLS] = new(certs.Holder)
	}
	delete(holders, nil)
	return holders
}

func (b *Broker) newWatcher() *watch.Watcher {
	paths := []string{b.cfg.Policies, b.cfg.PasswordFile}
	for settings := range b.certificates {
		paths = append(paths, settings.Cert, settings.Key, settings.ClientCA)
	}
	watcher := watch.New(slices.DeleteFunc(paths, func(path string) bool { return path == "" }), b.log)
	b.onClose(watcher.Close)
	return watcher
}

func (b *Broker) watch(watcher *watch.Watcher) {
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		watcher.Run(ctx, func() { _ = b.Reload() }) // Reload logs its failures
	})
	b.onClose(func() error {
		stop()
		running.Wait()
		return nil
	})
}
