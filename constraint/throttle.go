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
	p.chain.perRequester = true
	return func(w *work) error {
		if w.in.Preview || w.observing {
			return nil
		}
		state, err := w.state()
		if err != nil {
			return err
		}
		// Neither the policy nor the connection is part of the key, so another
		// purpose, client or subscription, or a reload, earns no extra message.
		key, now, due := w.hash(w.access(), w.in.Requester, w.in.Topic), w.in.Now, false
		err = state.throttles.update(key, now, func(last entry[time.Time]) (entry[time.Time], bool) {
			due = last.expires.IsZero() || now.Sub(last.value) >= every
			return entry[time.Time]{value: now, expires: now.Add(every)}, due
		})
		if !due {
			return errTooSoon
		}
		return err
	}
}
