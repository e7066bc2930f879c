package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

// ByKind returns a message once for each kind of data that it can hold, or by
// itself if its entity has no fields.
func ByKind(m *eval.Message) (all []*eval.Message) {
	for _, view := range evaluator.Kinds(m.Topic) {
		part := new(eval.Message)
		part.Reset(view, m.Payload, m.QoS, m.Retain, m.Time)
		all = append(all, part)
	}
	if all == nil {
		return []*eval.Message{m}
	}
	return all
}

// PartOf returns the fields of one kind in the latest value of one of the owner's topics.
func (v *View) PartOf(topic, kind string) []byte {
	for _, m := range ByKind(v.message(topic)) {
		if v.Owns(topic) && evaluator.KindOf(m.Topic) == kind {
			request := &eval.Request{Requester: v.Set.Requester(eval.Client{Name: v.Owner}), Message: m, Now: v.Now, Preview: true}
			return v.Set.Apply(request, v.Set.Decide(request)).Payload
		}
	}
	return nil
}

// joinKinds makes one sight of those that differ only in the kind of data.
func (q question) joinKinds(sights []Sight) (joined []Sight) {
	isCertain := !slices.ContainsFunc(sights, func(s Sight) bool { return s.When == Perhaps })
	for _, s := range sights {
		at := slices.IndexFunc(joined, func(other Sight) bool { return other.Policy == s.Policy && other.When == s.When })
		if at < 0 {
			at, joined = len(joined), append(joined, s)
		}
		joined[at].Kinds = append(joined[at].Kinds, evaluator.KindOf(s.request.Message.Topic))
	}
	for i := range joined {
		switch s := &joined[i]; {
		case len(s.Kinds) == 1:
		case len(s.Kinds) == len(q.kinds):
			s.Kinds, s.request.Message = nil, q.latest
		case s.When == Now && isCertain:
			s.request.Message = q.latest
			s.decision = q.Set.Decide(&s.request)
		default:
			s.decision = eval.Decision{} // there is no message to show
		}
	}
	return joined
}

// overlaps reports whether two sights have a kind of data in common.
func (s Sight) overlaps(other Sight) bool {
	return s.Kinds == nil || other.Kinds == nil || slices.ContainsFunc(s.Kinds, func(kind string) bool { return slices.Contains(other.Kinds, kind) })
}

// needsAll reports whether a sight delivers some other kind of data only together with
// these. If they go to another policy, a constraint on one of their fields finds it
// missing, and withholds the rest.
func (v *View) needsAll(s Sight, taken []string) bool {
	if taken == nil || len(s.Kinds) == 1 || s.decision.Verdict != eval.Constrained {
		return false
	}
	whole := s.request.Message
	delivered := new(eval.Message)
	delivered.Reset(whole.Topic, v.Outcome(s).Payload, 0, false, v.Now)
	kinds, err := evaluator.KindsIn(delivered)
	return err == nil && slices.ContainsFunc(ByKind(whole), func(part *eval.Message) bool {
		kind := evaluator.KindOf(part.Topic)
		s.request.Message = part
		return slices.Contains(kinds, kind) && !slices.Contains(taken, kind) && v.Outcome(s).Err != nil
	})
}
