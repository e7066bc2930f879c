package evaluator

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/policy"
)

// maxMixes is how many mixes an entity remembers. Beyond that it starts afresh.
const maxMixes = 1 << 14

var errTopicsDiffer = errors.New("its parts would go to different topics")

// A mix is the grant of a message whose kinds are not all treated alike. It stands
// in a Decision as a Policy, with the name and priority of the highest one in it.
type mix struct {
	parts        []part // by rank
	id           string // equal for equal constraints on equal fields
	summary      string
	policies     []*Policy
	perRequester bool
}

// part is the kinds that go out under the same constraints.
type part struct {
	kinds  payload.GroupSet
	policy *Policy // nil: they go as they are
}

// mixes keeps decisions comparable: equal grants get the same *Policy.
type mixes struct {
	mu       sync.RWMutex
	byGrants map[string]*Policy
}

func (m *mixes) find(f *fields, present payload.GroupSet, grants []kindDecision) *Policy {
	key := binary.AppendUvarint(make([]byte, 0, 64), uint64(present))
	for _, g := range grants {
		key = binary.AppendVarint(binary.AppendVarint(key, int64(g.kind)), int64(g.rank()))
	}
	m.mu.RLock()
	p := m.byGrants[string(key)]
	m.mu.RUnlock()
	if p != nil {
		return p
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.byGrants == nil || len(m.byGrants) >= maxMixes {
		m.byGrants = map[string]*Policy{}
	}
	if m.byGrants[string(key)] == nil {
		m.byGrants[string(key)] = newMix(f, present, grants)
	}
	return m.byGrants[string(key)]
}

func newMix(f *fields, present payload.GroupSet, grants []kindDecision) *Policy {
	m, withheld := new(mix), present
	var given []string
	constraints := make([]string, len(f.names))
	for _, g := range grants {
		constraining := g.Policy
		if g.Verdict == Granted {
			constraining = nil
		}
		i := slices.IndexFunc(m.parts, func(p part) bool { return p.policy == constraining })
		if i < 0 {
			i, m.parts = len(m.parts), append(m.parts, part{policy: constraining})
		}
		m.parts[i].kinds |= 1 << g.kind
		withheld &^= 1 << g.kind
		m.perRequester = m.perRequester || constraining.perRequester()
		constraints[g.kind] = "granted " + constraining.ConstraintsID()
		name := f.nameOf(g.kind)
		if g.Policy != nil {
			name, m.policies = name+" ("+g.Policy.Name()+")", append(m.policies, g.Policy)
		}
		given = append(given, name)
	}
	m.id = digest(fmt.Sprint(f.groups, constraints))
	m.summary = "gets " + strings.Join(given, ", ")
	if withheld != 0 {
		m.summary += "; not " + strings.Join(f.namesOf(withheld), ", ")
	}
	p := &Policy{mix: m, source: new(policy.Policy)}
	if highest := grants[0].Policy; highest != nil {
		p.rank, p.source, p.chain = highest.rank, highest.source, highest.chain
	}
	for _, granting := range m.policies {
		p.exactDuring = cmp.Or(p.exactDuring, granting.exactDuring)
	}
	return p
}

func (f *fields) nameOf(kind int) string { return cmp.Or(f.names[kind], "the other fields") }

func (f *fields) namesOf(kinds payload.GroupSet) (names []string) {
	for i := range f.names {
		if holdsKind(kinds, i) {
			names = append(names, f.nameOf(i))
		}
	}
	return names
}

// Describe returns why a decision is as it is. For one that treats the kinds in a
// message differently, that is as in "gets climate (landlord); not presence".
func Describe(d Decision) string {
	if d.Verdict == Constrained && d.Policy.mix != nil {
		return d.Policy.mix.summary
	}
	return d.Reason.String()
}

// PoliciesOf returns the policies that made a decision: several, if the kinds in
// the message were granted by different ones.
func PoliciesOf(d Decision) []*Policy {
	switch {
	case d.Policy == nil:
		return nil
	case d.Policy.mix != nil:
		return slices.Clone(d.Policy.mix.policies)
	default:
		return []*Policy{d.Policy}
	}
}

// CanReapply reports whether a decision's constraints can work on what other
// constraints have left of the message, without undoing or missing anything.
func CanReapply(t *Topic, d Decision) bool {
	if t.formatFor(false) == payload.SenML {
		return false // its records have their full names by then, so a field's own name would miss them
	}
	return !slices.ContainsFunc(PoliciesOf(d), func(p *Policy) bool { return !constraint.CanFollow(p.chain) })
}

// applyParts joins what each part's constraints leave of it. A reader goes without
// a part that they withhold, and a write is refused.
func (s *Set) applyParts(r *Request, parts []part) (joined constraint.Output, err error) {
	topic, _ := s.resolve(r)
	if topic.fields == nil {
		return joined, errNoFields // the decision is of another set
	}
	whole, isWrite := r.Message.docFor(!topic.fields.asOwner), r.Access == policy.Write
	var payloads [][]byte
	for _, p := range parts {
		out, fault := s.applyPart(r, topic, whole, p)
		if fault == nil && payloads != nil && out.Topic != joined.Topic {
			fault = errTopicsDiffer
		}
		if fault != nil && isWrite {
			return constraint.Output{}, fault
		}
		if err = cmp.Or(err, fault); fault == nil {
			joined.Topic, joined.Levels = out.Topic, out.Levels
			joined.Pseudonymized = joined.Pseudonymized || out.Pseudonymized
			payloads = append(payloads, out.Payload)
		}
	}
	switch {
	case payloads == nil:
		return constraint.Output{}, err
	case len(whole.Bytes()) == 0: // a clearing
		return joined, nil
	case isWrite:
		joined.Payload, err = payload.Join(whole, payloads, payload.OwnNames)
	default:
		joined.Payload, err = payload.Join(whole, payloads, payload.FullNames)
	}
	return joined, err
}

func (s *Set) applyPart(r *Request, topic *Topic, whole *payload.Doc, p part) (constraint.Output, error) {
	doc := whole
	if len(whole.Bytes()) > 0 {
		doc = new(payload.Doc)
		if err := topic.fields.groups.Select(doc, whole, p.kinds); err != nil {
			return constraint.Output{}, err
		}
	}
	if p.policy == nil {
		return constraint.Output{Topic: topic.name, Payload: doc.Bytes()}, nil
	}
	in := s.inputFor(r, p.policy)
	in.Doc = doc
	var out constraint.Output
	err := applySafely(nil, p.policy.chain, in, &out)
	return out, err
}

// applyToView is Apply for one kind alone.
func (s *Set) applyToView(r *Request, d Decision) Outcome {
	p := part{kinds: 1 << r.Message.Topic.kind}
	if d.Verdict == Constrained {
		p.policy = d.Policy
	}
	output, err := s.applyParts(r, []part{p})
	if err != nil {
		return Outcome{Decision: Decision{Denied, Withheld, d.Policy}, Err: err}
	}
	return Outcome{Decision: d, Output: output}
}
