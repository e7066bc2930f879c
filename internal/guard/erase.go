package guard

import (
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

var errErased = errors.New("its owner has erased it")

// UseErasures withholds all that the ledger covers. Call it before the first message.
func (g *Guard) UseErasures(ledger *erasure.Ledger) { g.erasures = ledger }

// isErased lets a clearing pass: it holds no data, and the upstream must get it.
func (g *Guard) isErased(owner string, m *mqtt.Message) bool {
	if g.erasures == nil || len(m.Payload) == 0 {
		return false
	}
	until := g.erasures.Until(owner, m.Topic)
	return !until.IsZero() && !m.Time.After(until)
}

// ownerOf returns whose a stored message is. One that names no owner is of its topic's.
func (g *Guard) ownerOf(m stored.Message) string {
	if m.Owner != "" {
		return m.Owner
	}
	return g.set.Load().Topic(m.Topic).Owner()
}

// Erases reports whether an erasure covers a stored message.
func (g *Guard) Erases(e erasure.Erasure, m stored.Message) bool {
	return e.Matches(m.Topic) && e.Covers(g.ownerOf(m), m.Topic, m.Time)
}

// EraseContext forgets the latest values, windows and situations that an erasure
// covers, and all the owner's running averages, which are not kept by topic.
func (g *Guard) EraseContext(e erasure.Erasure) error {
	constraint.ForgetAverages(g.constraints, e.Owner)
	return g.values.Erase(e.Owner, e.Matches, e.At)
}

// OpenErasure is Open for the clearing of an erased retained message, which must
// still be there. Reads are decided with its payload, but no queue gets a copy of that.
func (d *Decider) OpenErasure(g *Guard, where *Topic, clearing *mqtt.Message) {
	d.OpenKept(g, where, clearing, clearing.Time)
	d.findCleared()
	d.origin.Owner = d.subject.Topic.Owner()
}

// BeforeStops runs decide with the clock set back to when a message was published, and
// further, to before the denies that have begun to keep it from the reader.
func (d *Decider) BeforeStops(req *Request, published time.Time, decide func()) {
	now := d.input.Now
	defer func() { d.input.Now = now }()
	for d.input.Now = published; ; {
		decision := d.Decide(req)
		if decision.Verdict != eval.Denied || decision.Policy == nil {
			break
		}
		began := evaluator.PeriodOf(d.set, decision.Policy.Definition()).From
		if began.IsZero() || began.After(d.input.Now) {
			break
		}
		d.input.Now = began.Add(-1)
	}
	decide()
}

// ValuesOf yields an owner's latest values by topic, also those that are withheld.
func (g *Guard) ValuesOf(owner string) iter.Seq[stored.Message] {
	return func(yield func(stored.Message) bool) {
		topics := g.values.Topics(func(then string) bool { return then == owner })
		for _, m := range g.RetainedOf(owner) {
			topics = append(topics, m.Topic)
		}
		slices.Sort(topics)
		for _, name := range slices.Compact(topics) {
			if m, ok := g.value(name); ok && g.isHeldFor(owner, m) && !yield(m) {
				return
			}
		}
	}
}

// RetainedOf returns an owner's retained messages by topic, also those that are withheld.
func (g *Guard) RetainedOf(owner string) (found []stored.Message) {
	if g.retained != nil {
		g.retained.Each(func(m stored.Message) {
			if m.Owner == owner || m.Owner == "" {
				found = append(found, m)
			}
		})
	}
	found = slices.DeleteFunc(found, func(m stored.Message) bool { return !g.isHeldFor(owner, m) })
	slices.SortFunc(found, func(a, b stored.Message) int { return strings.Compare(a.Topic, b.Topic) })
	return found
}

func (g *Guard) isHeldFor(owner string, m stored.Message) bool {
	return owner != "" && g.ownerOf(m) == owner && !g.isErased(owner, m.Message)
}
