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
func (s *Set) Apply(r *Request, d Decision) (o Outcome) {
	ApplyInto(&o, s, r, d)
	return o
}

// ApplyInto is Apply without the copying of its result.
func ApplyInto(o *Outcome, s *Set, r *Request, d Decision) {
	switch {
	case d.Verdict != Denied && r.Message.Topic.isView():
		*o = s.applyToView(r, d)
	case d.Verdict == Granted:
		*o = Outcome{Decision: d, Output: constraint.Output{Topic: r.Message.Topic.name, Payload: r.Message.Payload}}
	case d.Verdict == Constrained:
		if err := s.constrain(r, d.Policy, &o.Output); err != nil {
			*o = Outcome{Decision: Decision{Denied, Withheld, d.Policy}, Err: err}
		} else {
			o.Decision, o.Err, o.Common = d, nil, !d.Policy.perRequester()
		}
	default:
		*o = Outcome{Decision: d}
	}
}

// Lend makes the constraints of m's readers work in ws. Their payloads are then valid
// only until m is reset. m keeps ws from message to message.
func Lend(m *Message, ws *constraint.Workspace) { m.workspace = ws }

func (s *Set) constrain(r *Request, p *Policy, out *constraint.Output) (err error) {
	m := r.Message
	key := resultKey{p.chain, p.mix, r.State, p.source.FileOwner != "", p.outranksOwners(), r.Access, r.Preview}
	for i := range m.results {
		if known := &m.results[i]; known.resultKey == key {
			*out = known.output
			return known.err
		}
	}
	switch {
	case p.mix != nil:
		*out, err = s.applyParts(r, p.mix.parts)
	case r.Access == policy.Write: // its result becomes the next message
		err = applySafely(nil, p.chain, s.inputFor(r, p), out)
	default:
		err = applySafely(m.workspace, p.chain, s.inputFor(r, p), out)
	}
	if !p.perRequester() {
		m.results = append(m.results, result{key, *out, err})
	}
	return err
}

func (s *Set) inputFor(r *Request, p *Policy) *constraint.Input {
	topic, requester := s.resolve(r)
	in := r.Message.inputFor(topic, p)
	in.Requester, in.Write = requester.Name, r.Access == policy.Write
	in.Now, in.State, in.Preview = r.Now, r.State, r.Preview
	return in
}

// applySafely takes fresh memory for the result if ws is nil.
func applySafely(ws *constraint.Workspace, chain *constraint.Chain, in *constraint.Input, out *constraint.Output) (err error) {
	defer func() {
		if recover() != nil {
			err = errPanic
		}
	}()
	if ws != nil {
		return ws.Apply(chain, in, out)
	}
	*out, err = chain.Apply(in)
	return err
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
	in := &m.input
	*in = constraint.Input{} // and then field by field, which is quicker than copying a literal
	in.Topic, in.Variables, in.Owner, in.Policy = t.name, t.base, t.owner, p.source.Name
	in.Doc, in.Retain, in.Published = m.docFor(p.outranksOwners()), m.Retain, m.Time
	if p.source.FileOwner != "" {
		in.Variables, in.Author = (*ownersView)(&t.place), p.source.FileOwner
	}
	return in
}

// ownersView is a place as the owner's policies see it.
type ownersView place

func (v *ownersView) Level(variable string) (int, bool) { return (*place)(v).level(variable, true) }
