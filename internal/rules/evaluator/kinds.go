package evaluator

import (
	"cmp"
	"errors"
	"slices"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// An entity with fields has several kinds of data in one message. Its Topic holds
// a view for each kind, with the policies that are about that kind. Each view is
// decided like any topic, and a [mix] says what comes of the decisions together.

var errNoFields = errors.New("the payload has no fields")

// fields is how an entity divides its messages.
type fields struct {
	groups  payload.Groups
	names   []string // one for each group, and last that of the rest
	asOwner bool     // an owner's entity defines them, so the operator's policies see one kind
	mixes   mixes
}

func (c *compiler) fieldsOf(e *policy.Entity) *fields {
	f := &fields{names: selector.Kinds(e), asOwner: e.FileOwner != ""}
	if len(e.Fields) > payload.MaxGroups {
		c.errorf(e.Pos, "entity %q has too many kinds of data", e.Name)
	}
	for _, kind := range f.names[:len(e.Fields)] {
		var paths []payload.Path
		for _, text := range e.Fields[kind] {
			path, err := payload.ParsePath(text)
			if err != nil {
				c.errorf(e.Pos, "%v", err)
			}
			paths = append(paths, path)
		}
		f.groups = append(f.groups, paths)
	}
	return f
}

func (f *fields) all() payload.GroupSet { return 1<<len(f.names) - 1 }

func holdsKind(set payload.GroupSet, kind int) bool { return set&(1<<kind) != 0 }

// divide gives the topic a view for each kind, and the policies of them all.
func (t *Topic) divide() {
	if t.fields = t.base.fields; t.fields == nil {
		t.fields = t.own.fields
	}
	e := t.Definition()
	views, names := make([]*Topic, len(t.fields.names)), selector.Kinds(e)
	for i, kind := range names {
		view := *t
		view.kind = i
		view.groups = t.set.operator.appendGroups(nil, t.name, selector.OfKind(e, kind, "")...)
		view.operators = int32(len(view.groups)) //nolint:gosec // as in Set.Topic
		if scope := t.set.owners[t.owner]; scope != nil {
			view.groups = scope.appendGroups(view.groups, t.name, selector.OfKind(e, kind, t.owner)...)
		}
		views[i] = &view
	}
	for _, view := range views {
		for _, group := range view.groups {
			if !slices.Contains(t.groups, group) {
				t.groups = append(t.groups, group)
			}
		}
	}
	t.kinds = views
}

// Kinds returns a view of the topic for each kind of data in its messages, or nil
// if its entity has no fields. With a view as a message's Topic, Decide, Explain,
// Could, Possible and Apply are about that kind alone.
func Kinds(t *Topic) []*Topic { return slices.Clone(t.kinds) }

// KindOf returns the kind of data of a view, or else of the topic's entity. It may be "".
func KindOf(t *Topic) string {
	if t.base == nil {
		return ""
	}
	return t.data(true)
}

func (t *Topic) isView() bool { return t.fields != nil && t.kinds == nil }

// data returns the kind of data in the owner's or the operator's eyes.
func (t *Topic) data(asOwner bool) string {
	if t.isView() && t.kind < len(t.fields.groups) && (asOwner || !t.fields.asOwner) {
		return t.fields.names[t.kind]
	}
	return t.entity(asOwner).Data
}

// division is what a message remembers of the kinds that are in it.
type division struct {
	by    *fields
	kinds payload.GroupSet
	err   error // the payload cannot be divided, and counts as having every kind
}

func (m *Message) divideBy(f *fields) *division {
	if d := &m.division; d.by != f {
		doc := m.judged(!f.asOwner) // the operator's fields go by the operator's format
		d.by = f
		if d.kinds, d.err = f.groups.In(doc); d.err == nil && doc.Root().Kind() != payload.Object {
			d.err = errNoFields // a bare value could be of any kind
		}
		if d.err != nil {
			d.kinds = f.all()
		}
	}
	return &m.division
}

// kindsAtStake returns the kinds that have to be decided, and whether one that is granted is enough.
func (e *env) kindsAtStake() (kinds payload.GroupSet, anyWillDo bool) {
	m, f := e.message, e.topic.fields
	if e.open&Content != 0 && (e.access != policy.Write || len(m.Payload) == 0 && m.cleared == nil) {
		return f.all(), true
	}
	return m.divideBy(f).kinds, e.access != policy.Write
}

// decideKinds decides each kind that is in the message by itself.
func decideKinds(e *env) Decision {
	whole := e.topic
	kinds, anyWillDo := e.kindsAtStake()
	var (
		room          [8]kindDecision
		grants        = room[:0]
		denial        Decision
		deniedAlready bool
	)
	for i, view := range whole.kinds {
		if !holdsKind(kinds, i) {
			continue
		}
		e.topic = view
		if d := decideByPolicies(e); d.Verdict != Denied {
			grants = append(grants, kindDecision{d, i})
		} else if !deniedAlready || denial.Policy == nil {
			denial, deniedAlready = d, true
		}
	}
	e.topic = whole
	if len(grants) == 0 || deniedAlready && !anyWillDo {
		return denial
	}
	slices.SortStableFunc(grants, func(a, b kindDecision) int { return cmp.Compare(a.rank(), b.rank()) })
	if e.open != 0 {
		return grants[0].Decision
	}
	return combine(e, grants, deniedAlready)
}

// combine returns the one decision for grants that come in the order of their rank.
func combine(e *env, grants []kindDecision, someDenied bool) Decision {
	t, first := e.topic, grants[0].Decision
	inFull := !someDenied && !slices.ContainsFunc(grants, func(g kindDecision) bool { return g.Verdict != Granted })
	onePolicy := !someDenied && !slices.ContainsFunc(grants, func(g kindDecision) bool { return g.Policy != first.Policy })
	division := e.message.divideBy(t.fields)
	switch {
	case inFull:
		return first
	case onePolicy && t.fields.asOwner && first.Policy.FileOwner() == "":
		return first // her fields are not for the operator's policy to stumble over
	case division.err != nil:
		return Decision{Reason: Indivisible}
	case onePolicy:
		return first
	}
	// A part under the real topic beside one under a pseudonym would give that away.
	levels, count := t.Pseudonyms(first.Policy), len(grants)
	grants = slices.DeleteFunc(grants, func(g kindDecision) bool { return t.Pseudonyms(g.Policy) != levels })
	if len(grants) < count && e.access == policy.Write {
		return Decision{Reason: Indivisible}
	}
	return Decision{Constrained, first.Reason, t.fields.mixes.find(t.fields, division.kinds, grants)}
}

// kindDecision is the grant of one kind.
type kindDecision struct {
	Decision
	kind int
}

// rank puts a thing's own access, which no policy gives, after all policies.
func (d kindDecision) rank() int {
	if d.Policy == nil {
		return 1 << 30
	}
	return d.Policy.rank
}

// kindsUnder returns the kinds that some policy with this chain is about.
func (t *Topic) kindsUnder(p *Policy) (kinds payload.GroupSet) {
	for i, view := range t.kinds {
		for _, group := range view.groups {
			if slices.ContainsFunc(group.observers, func(q *Policy) bool { return q.chain == p.chain }) {
				kinds |= 1 << i
			}
		}
	}
	return kinds
}
