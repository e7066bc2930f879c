package guard

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// Candidate is a subscription that matches the message. S is the caller's own
// record of that subscription.
type Candidate[S any] struct {
	Subscription S
	Request      Request
	Skip         bool // leaves it out for this message, as No Local does

	decision eval.Decision // for the message at hand
}

// Choose gives one client one copy of the message, under the best grant among its
// subscriptions. If that grant's constraints withhold the message, the next best
// is tried. It returns nil and nil if the client gets nothing.
func Choose[S any](d *Decider, candidates []Candidate[S]) (chosen *Candidate[S], grant *Grant) {
	for i := range candidates {
		c := &candidates[i]
		if c.Skip {
			c.decision = eval.Decision{}
			continue
		}
		c.decision = d.Decide(&c.Request)
		if chosen == nil || Outranks(c.decision, chosen.decision) {
			chosen = c
		}
	}
	for ; chosen != nil; chosen = nextBest(candidates, chosen.decision) {
		if grant = d.Constrain(&chosen.Request, chosen.decision); grant != nil {
			break
		}
	}
	return chosen, grant
}

// nextBest rules out the candidates whose decision let nothing through, and
// returns the best grant that is left, or nil.
func nextBest[S any](candidates []Candidate[S], failed eval.Decision) (best *Candidate[S]) {
	for i := range candidates {
		switch c := &candidates[i]; {
		case c.decision == failed:
			c.decision = eval.Decision{}
		case c.decision.Verdict != eval.Denied && (best == nil || Outranks(c.decision, best.decision)):
			best = c
		}
	}
	return best
}

// Covers reports whether the copy that Choose granted counts for this subscription,
// so that its QoS and its identifier apply. A filter that names a pseudonymized
// level does not count: its identifier would tell whose pseudonym that is.
func (c *Candidate[S]) Covers(grant *Grant) bool {
	return c.decision.Verdict != eval.Denied && (grant.Pseudonyms == 0 || topic.WildAt(c.Request.Filter, grant.Pseudonyms))
}

// Outranks reports whether a is the better of two decisions for one client: the
// grant with the higher priority, and on a tie the one without constraints.
func Outranks(a, b eval.Decision) bool {
	switch {
	case a.Verdict == eval.Denied || b.Verdict == eval.Denied:
		return a.Verdict != eval.Denied
	case a.Policy.Priority() != b.Policy.Priority():
		return a.Policy.Priority() > b.Policy.Priority()
	case a.Verdict != b.Verdict:
		return a.Verdict == eval.Granted
	default: // the same choice every time, or a client could collect both
		return cmp.Or(cmp.Compare(a.Policy.FileOwner(), b.Policy.FileOwner()), cmp.Compare(a.Policy.Name(), b.Policy.Name())) < 0
	}
}

// Turn says how lately a member of a shared subscription got a message. It lasts
// as long as the subscription. The zero value is first in line.
type Turn struct{ served atomic.Uint64 }

// Member is one member of a shared subscription.
type Member[S any] struct {
	Candidate[S]
	Turn *Turn
	Away bool // it gets the message only if no connected member takes it
}

// place is a member's place in line.
type place struct {
	member int
	order  uint64
}

// Share hands the message to the members of one shared subscription. Members take
// turns only with those who get the same: one copy goes to those without
// constraints, and one to those under each policy that has constraints. So nobody
// who joins with a lesser grant takes messages away from the others.
//
// offer reports whether the member took the message. If not, the next one is tried.
func Share[S any](d *Decider, members []Member[S], offer func(*Candidate[S], *Grant) bool) {
	const last = 1 << 63
	var newest uint64
	d.line = d.line[:0]
	for i := range members {
		m := &members[i]
		order := m.Turn.served.Load()
		if newest = max(newest, order); m.Away {
			order |= last
		}
		if !m.Skip {
			d.line = append(d.line, place{i, order})
		}
	}
	slices.SortFunc(d.line, func(a, b place) int { return cmp.Or(cmp.Compare(a.order, b.order), a.member-b.member) })

	served := make([]eval.Decision, 0, 8)
	for _, p := range d.line {
		m := &members[p.member]
		m.decision = d.Decide(&m.Request)
		form := m.decision
		if form.Verdict == eval.Granted {
			form = eval.Decision{Verdict: eval.Granted}
		}
		if slices.Contains(served, form) {
			continue
		}
		if grant := d.Constrain(&m.Request, m.decision); grant != nil && offer(&m.Candidate, grant) {
			served = append(served, form)
			m.Turn.served.Store(newest + 1)
		}
	}
}
