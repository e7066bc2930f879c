package engine

import (
	"fmt"
	"maps"
	"slices"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/influx"
	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/sensorstate"
)

func (e *Engine) openDir() (err error) {
	if e.Dir, err = store.Open(e.cfg.DataDir, Readers()...); err == nil {
		e.OnClose(e.Dir.Close)
	}
	return err
}

func (e *Engine) openErasures() error {
	db, err := e.Dir.DB("erasures")
	if err == nil {
		e.Erasures, err = erasure.Open(db)
	}
	return err
}

func (e *Engine) openInflux() (err error) {
	if e.cfg.InfluxDB == nil {
		return nil
	}
	if e.Influx, err = influx.New(e.cfg.InfluxDB, e.options.Log); err != nil {
		return err
	}
	e.Influx.UseErasures(e.Erasures.Until)
	e.OnClose(func() error {
		e.Influx.Close()
		return nil
	})
	return nil
}

func (e *Engine) openContext() error {
	o := sensorstate.Options{
		MaxTopics: e.cfg.Limits.MaxContextTopics, MaxBytes: e.cfg.Limits.MaxContextBytes,
		Log: e.options.Log, Providers: map[string]sensorstate.Provider{},
	}
	maps.Copy(o.Providers, e.options.Providers)
	if e.Influx != nil {
		o.History = e.Influx
		for name, source := range e.cfg.InfluxDB.Sources {
			if _, taken := o.Providers[name]; taken {
				return fmt.Errorf("context.%s is both a provider and one of influxdb.sources; rename one", name)
			}
			o.Providers[name] = e.Influx.Source(source)
		}
	}
	db, err := e.Dir.DB("context")
	if err != nil {
		return err
	}
	if e.Context, err = sensorstate.Open(db, o); err != nil {
		return err
	}
	// Closing waits for a reload that is still using the context.
	e.OnClose(func() error {
		e.reloading.Lock()
		defer e.reloading.Unlock()
		return e.Context.Close()
	})
	return nil
}

func (e *Engine) openActivity() error {
	db, err := e.Dir.DB("activity")
	if err != nil {
		return err
	}
	settings := e.cfg.Activity
	e.Activity, err = audit.Open(db, audit.Options{Retention: settings.Retention, MaxBytes: settings.MaxBytes, File: settings.File, Log: e.options.Log})
	if err == nil {
		e.OnClose(e.Activity.Close)
	}
	return err
}

func (e *Engine) openGuard() error {
	secret, err := e.secret()
	if err != nil {
		return err
	}
	e.Guard = guard.New(guard.Options{
		Context: e.Context, Constraints: constraint.NewState(secret), Activity: e.Activity, Log: e.options.Log,
		AllowAnonymous:  e.cfg.AllowAnonymous || slices.ContainsFunc(e.cfg.Listeners, e.cfg.AllowsAnonymous),
		MaxFailedLogins: e.cfg.Limits.MaxFailedLogins,
	})
	e.Guard.UseErasures(e.Erasures)
	e.Activity.Favour(e.Guard.Knows)
	return e.keepThrottles()
}

func (e *Engine) keepThrottles() error {
	db, err := e.Dir.DB("throttles")
	if err != nil {
		return err
	}
	stop, err := e.Guard.KeepThrottles(db, e.options.Log)
	if err == nil {
		e.OnClose(stop)
	}
	return err
}

func (e *Engine) secret() ([]byte, error) {
	if e.cfg.SecretFile != "" {
		return store.ReadSecret(e.cfg.SecretFile)
	}
	return e.Dir.Secret()
}
