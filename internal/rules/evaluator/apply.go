package evaluator

import (
	"errors"
	"slices"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/policy"
)

// errPanic leaves out the panic's value, which might quote the payload.
var errPanic = errors.New("a constraint panicked")

// Outcome is a decision together with the message that it lets through. The
// Output is empty if the verdict is Denied.
type Outcome struct {
	Decision
	constraint.Output
	Err error // why constraints withheld the message
	// Common is set if everyone with the same Decision gets this same Output.
	Common bool
}

// result is what a chain made of a message, for everyone who gets it that way.
type result struct {
	resultKey
	output constraint.Output
	err    error
}

type resultKey struct {
	chain    *constraint.Chain
	mix      *mix
	state    *constraint.State
	asOwner  bool
	required bool
	access   policy.Access
	preview  bool
}

// Apply carries out d, which Decide returned for r. If the constraints withhold
// the message, it is denied; no later policy gets a say. The payload that comes
// back is the message's own or is shared with other readers, and must not be
// changed. It stays valid after the message is reset.
func (s *Set) Apply(r *Request, d Decision) Outcome {
	if d.Verdict != Denied && r.Message.Topic.isView() {
		return s.applyToView(r, d)
	}
	switch d.Verdict {
	case Granted:
		return Outcome{Decision: d, Output: constraint.Output{Topic: r.Message.Topic.name, Payload: r.Message.Payload}}
	case Constrained:
		output, err := s.constrain(r, d.Policy)
		if err != nil {
			return Outcome{Decision: Decision{Denied, Withheld, d.Policy}, Err: err}
		}
		return Outcome{Decision: d, Output: output, Common: !d.Policy.perRequester()}
	default:
		return Outcome{Decision: d}
	}
}

func (s *Set) constrain(r *Request, p *Policy) (output constraint.Output, err error) {
	m := r.Message
	key := resultKey{p.chain, p.mix, r.State, p.source.FileOwner != "", p.outranksOwners(), r.Access, r.Preview}
	for i := range m.results {
		if known := &m.results[i]; known.resultKey == key {
			return known.output, known.err
		}
	}
	if p.mix != nil {
		output, err = s.applyParts(r, p.mix.parts)
	} else {
		output, err = applySafely(p.chain, s.inputFor(r, p))
	}
	if !p.perRequester() {
		m.results = append(m.results, result{key, output, err})
	}
	return output, err
}

func (s *Set) inputFor(r *Request, p *Policy) *constraint.Input {
	topic, requester := s.resolve(r)
	in := r.Message.inputFor(topic, p)
	in.Requester, in.Write = requester.Name, r.Access == policy.Write
	in.Now, in.State, in.Preview = r.Now, r.State, r.Preview
	return in
}

func applySafely(chain *constraint.Chain, in *constraint.Input) (output constraint.Output, err error) {
	defer func() {
		if recover() != nil {
			output, err = constraint.Output{}, errPanic
		}
	}()
	return chain.Apply(in)
}

// Observe shows an accepted write to the constraints that keep a history, such
// as average. Call it once for the message, before anyone reads it.
func (s *Set) Observe(m *Message, state *constraint.State) {
	topic := m.Topic
	if topic.set != s {
		topic = s.Topic(topic.name)
	}
	if !topic.observed {
		return
	}
	seen := make([]*constraint.Chain, 0, 8)
	for _, group := range topic.groups {
		for _, p := range group.observers {
			if !slices.Contains(seen, p.chain) {
				seen = append(seen, p.chain)
				in := m.inputFor(topic, p)
				in.Now, in.State = m.Time, state
				if topic.kinds != nil && !topic.narrowToKinds(in, m, p) {
					continue
				}
				observeSafely(p.chain, in)
			}
		}
	}
}

// narrowToKinds shows an average only the kinds that its readers get, as Apply does.
// It reports false if the message has none of them.
func (t *Topic) narrowToKinds(in *constraint.Input, m *Message, p *Policy) bool {
	kinds := t.kindsUnder(p)
	if kinds == t.fields.all() {
		return true
	}
	in.Doc = new(payload.Doc)
	return t.fields.groups.Select(in.Doc, m.docFor(!t.fields.asOwner), kinds) == nil
}

// observeSafely lets a panic pass as a message that the history leaves out.
func observeSafely(chain *constraint.Chain, in *constraint.Input) {
	defer func() { _ = recover() }()
	chain.Observe(in)
}

func (m *Message) inputFor(t *Topic, p *Policy) *constraint.Input {
	m.input = constraint.Input{Topic: t.name, Variables: t.base, Doc: m.docFor(p.outranksOwners()), Owner: t.owner, Policy: p.source.Name, Retain: m.Retain, Published: m.Time}
	if p.source.FileOwner != "" {
		m.input.Variables, m.input.Author = (*ownersView)(&t.place), p.source.FileOwner
	}
	return &m.input
}

// ownersView is a place as the owner's policies see it.
type ownersView place

func (v *ownersView) Level(variable string) (int, bool) { return (*place)(v).level(variable, true) }
