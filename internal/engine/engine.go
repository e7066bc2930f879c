// Package engine runs a guard with all that it needs: the data folder, context,
// the activity record, and the rules, which it loads, watches and reloads. The
// broker and the mochi hook are both built on it.
package engine

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/files/watch"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/influx"
	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// Options are what an engine's user adds to the configuration. Log is required.
type Options struct {
	Log         *slog.Logger
	Constraints []constraint.Kind
	Providers   map[string]sensorstate.Provider

	// Files are watched beside the policies, and LoadFiles reads them. If all is
	// well with them and with the policies, use is called to put them in force.
	Files     []string
	LoadFiles func() (use func(*guard.Guard), err error)
	// RulesChanged is called when a reload has put other rules in force.
	RulesChanged func()
}

// Engine is a running guard. Its fields do not change once it is open.
type Engine struct {
	Dir      *store.Dir
	Erasures *erasure.Ledger
	Influx   *influx.Client // nil without an influxdb section
	Context  *sensorstate.Store
	Activity *audit.Record
	Guard    *guard.Guard

	cfg     *config.Config
	options Options
	watcher *watch.Watcher

	reloading sync.Mutex
	state     atomic.Pointer[State]

	writersTimer *time.Timer // under reloading, as writersDue
	writersDue   time.Time

	closing   atomic.Bool
	closers   []func() error
	closeOnce sync.Once
	closeErr  error
}

// Open loads the rules and opens the data folder. Call Watch when ready for reloads.
func Open(cfg *config.Config, o Options) (*Engine, error) {
	e := &Engine{cfg: cfg, options: o}
	if err := e.open(); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

func (e *Engine) open() error {
	e.openWatcher() // before reading, so that no change slips between
	loaded, err := e.load()
	if err != nil {
		return err
	}
	for _, step := range []func() error{e.openDir, e.openErasures, e.openInflux, e.openContext, e.openActivity, e.openGuard} {
		if err := step(); err != nil {
			return err
		}
	}
	e.use(loaded)
	return nil
}

// OnClose adds a step to Close. The steps run in reverse, so whatever is built on
// the engine closes before its parts do.
func (e *Engine) OnClose(step func() error) { e.closers = append(e.closers, step) }

// Close saves what is unsaved and releases the data folder.
func (e *Engine) Close() error {
	e.closeOnce.Do(func() {
		e.closing.Store(true)
		for _, step := range slices.Backward(e.closers) {
			e.closeErr = errors.Join(e.closeErr, step())
		}
	})
	return e.closeErr
}
