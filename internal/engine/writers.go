package engine

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

// clockCheck bounds how long a step of the system clock can go unnoticed.
const clockCheck = time.Minute

// recheckWriters keeps conditions from reading what a writer without the right has
// left: now, and again when a write policy next begins or ends. Reloads are locked out.
func (e *Engine) recheckWriters() {
	rules, now := e.State().Rules, time.Now()
	e.Guard.RecheckWriters()
	e.recheckWritersAt(nextChangeOfWriters(rules, now))
}

// recheckWritersAt replaces the timer. The zero time only stops it.
func (e *Engine) recheckWritersAt(due time.Time) {
	if e.writersTimer != nil {
		e.writersTimer.Stop()
	}
	if e.writersDue = due; due.IsZero() {
		return
	}
	e.writersTimer = time.AfterFunc(min(time.Until(due), clockCheck), func() {
		_ = e.BetweenReloads(func() error { // fails only once the engine is closing
			if e.writersDue.IsZero() || time.Now().Before(e.writersDue) {
				e.recheckWritersAt(e.writersDue)
			} else {
				e.recheckWriters()
			}
			return nil
		})
	})
}

func nextChangeOfWriters(rules *ruleset.Rules, now time.Time) (next time.Time) {
	for _, p := range rules.Model.Policies {
		if !evaluator.IsFor(p, policy.Write) {
			continue
		}
		period := evaluator.PeriodOf(rules.Set, p)
		for _, t := range []time.Time{period.From, period.Until} {
			if t.After(now) && (next.IsZero() || t.Before(next)) {
				next = t
			}
		}
	}
	return next
}
