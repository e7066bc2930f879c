package constraint

import (
	"errors"
	"slices"
	"time"
)

var errTooSoon = errors.New("too soon after the last message")

func newThrottle(p *params) action {
	every := p.duration("every")
	if slices.ContainsFunc(p.chain.steps, func(s step) bool { return s.kind == p.spec.Kind }) {
		p.failf("", "a policy can have only one throttle")
	}
	chain := p.chain
	chain.perRequester, chain.periods.Throttle, p.seesEmpty = true, every, true
	return func(w *work) error {
		clearing := w.in.Retain && len(w.in.Doc.Bytes()) == 0 // or a deleted value would live on at the reader
		if w.in.Preview || w.observing || clearing {
			return nil
		}
		state, err := w.state()
		if err != nil {
			return err
		}
		if state.past != nil {
			return state.past.throttle(w.in, chain.periods)
		}
		return w.throttle(state, every)
	}
}

// A lastPassed is the last message that a throttle let through.
type lastPassed struct {
	at      time.Time
	message messageID
}

func (w *work) throttle(state *State, every time.Duration) error {
	// Each policy counts by itself, so that none uses up or lends another's rate.
	// Another client, subscription or purpose under it earns no extra message.
	key := w.hash(w.access(), w.in.Requester, w.in.Topic, w.in.Author, w.in.Policy)
	this, passes := lastPassed{w.in.Now, w.messageID()}, false
	err := state.throttles.update(key, w.in.Owner, this.at, func(last entry[lastPassed]) (entry[lastPassed], bool) {
		due := last.expires.IsZero() || this.at.Sub(last.value.at) >= every
		// A requester's clients are served one after another, at one instant.
		passes = due || !w.in.Write && this.at.Equal(last.value.at) && this.message == last.value.message
		return entry[lastPassed]{value: this, expires: this.at.Add(every)}, due
	})
	if !passes {
		return errTooSoon
	}
	return err
}
