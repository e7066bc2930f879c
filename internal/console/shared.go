package console

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// A share is one topic of someone else's, as the user would receive it.
type share struct {
	Topic     string    `json:"topic"`
	Subscribe string    `json:"subscribe,omitempty"` // not for history alone
	Owner     string    `json:"owner,omitempty"`     // not with a pseudonym
	Data      string    `json:"data,omitempty"`
	Exact     bool      `json:"exact"`
	Precision string    `json:"precision"`
	Purposes  []string  `json:"purposes"`       // one of which must be stated; empty if none is needed
	Until     time.Time `json:"until,omitzero"` // when the first of its grants ends

	Access []string `json:"access"` // read, history or both

	PastURL string `json:"-"` // of the page with its history, if the user may look back

	name      string // for people
	source    string // the topic, which may hold the name behind a pseudonym
	request   guard.Request
	grants    []grant
	throttled bool
}

// shares lists what the user can read at this moment, or look back at, of the topics that have a value.
// What is in the list and what is missing tells of an owner's situations, readings and stops. So each
// owner who has a grant for the user, holding or not, gets the look in her activity, and is added to told.
func (v *visit) shares(access policy.Access, told map[string]bool) ([]share, error) {
	directory, reader := v.directory(v.Policies.InForce()), &guard.Client{Client: v.client()}
	requester, all := directory.Set.Requester(reader.Client), []share{}
	for _, name := range v.Readings.AllTopics() {
		if err := v.r.Context().Err(); err != nil {
			return nil, err
		}
		t := directory.Set.Topic(name)
		if t.Owner() == v.user || access == policy.History && !t.History() {
			continue
		}
		start := len(all)
		for _, purpose := range directory.Purposes(requester, t.Policies()) {
			request := eval.Request{
				Requester: requester, Access: access, Purpose: purpose, Now: v.now, Context: v.Readings, State: v.Guard.ConstraintState(), Preview: true,
			}
			if !told[t.Owner()] && hasGrant(t, request) {
				told[t.Owner()] = true
				v.Activity.Looked(t.Owner(), v.user, v.now)
			}
			grants := v.grantsOn(t, request)
			if len(grants) == 0 {
				continue
			}
			if at := slices.IndexFunc(all[start:], func(s share) bool { return slices.Equal(s.grants, grants) }); at < 0 {
				s := shareOf(t, request, grants)
				s.request.Client = reader
				all = append(all, s)
			} else if s := &all[start+at]; len(s.Purposes) > 0 && !slices.Contains(s.Purposes, purpose) {
				s.Purposes = append(s.Purposes, purpose)
			}
		}
	}
	return sortShares(all), nil
}

func hasGrant(t *eval.Topic, request eval.Request) bool {
	empty := new(eval.Message)
	empty.Reset(t, nil, 0, true, request.Now)
	return slices.ContainsFunc(audience.ByKind(empty), func(part *eval.Message) bool {
		request.Message = part
		return evaluator.HasGrant(t.Set(), &request, evaluator.Readings|evaluator.Content)
	})
}

// sortShares does not go by the real topic: the order would tell which pseudonym is whose.
func sortShares(all []share) []share {
	order := audience.NaturalOrder()
	slices.SortStableFunc(all, func(a, b share) int { return cmp.Or(order(a.Owner, b.Owner), order(a.Topic, b.Topic)) })
	return all
}

// A grant lets the user read one kind of data in a topic, or all of it.
type grant struct {
	eval.Decision
	kind  string
	topic string // as it is received
}

// grantsOn decides on an empty message. Looking is not throttled,
// so it must not tell whether a constraint would let the latest value pass.
func (v *visit) grantsOn(t *eval.Topic, request eval.Request) (grants []grant) {
	set, empty := t.Set(), new(eval.Message)
	empty.Reset(t, nil, 0, true, v.now)
	for _, part := range audience.ByKind(empty) {
		request.Message = part
		d := set.Decide(&request)
		if d.Verdict == eval.Denied && evaluator.Could(set, &request, evaluator.Content).Verdict != eval.Denied {
			d = v.decideOnValue(request)
		}
		request.Message = empty
		if received := set.Apply(&request, d); received.Verdict != eval.Denied {
			grants = append(grants, grant{d, evaluator.KindOf(part.Topic), received.Topic})
		}
	}
	if len(grants) < 2 {
		return grants
	}
	// Kinds that would go out under different topics are never joined.
	first := grants[0]
	for _, g := range grants {
		if g.Policy != nil && first.Policy != nil && evaluator.TriedBefore(g.Policy, first.Policy) {
			first = g
		}
	}
	return slices.DeleteFunc(grants, func(g grant) bool { return g.topic != first.topic })
}

// decideOnValue lets a condition on the value count, if the reader could fetch that value at any time.
func (v *visit) decideOnValue(request eval.Request) eval.Decision {
	t := request.Message.Topic
	latest, ok := v.Readings.Latest(t.Name())
	request.Message = new(eval.Message)
	request.Message.Reset(t, latest.Payload, latest.QoS, latest.Retain, latest.Time)
	if d := evaluator.DecideLatest(t.Set(), &request); ok && !has(d.Policy.Definition(), "throttle") && t.Set().Apply(&request, d).Verdict != eval.Denied {
		return d
	}
	return eval.Decision{}
}

func shareOf(t *eval.Topic, request eval.Request, grants []grant) share {
	isWhole := len(grants) >= len(evaluator.Kinds(t))
	s := share{Topic: grants[0].topic, Exact: isWhole, Purposes: []string{}, source: t.Name(), grants: grants}
	s.Access = []string{request.Access.String()}
	s.Subscribe = filterFor(t.Name(), s.Topic)
	s.request = guard.Request{Purpose: request.Purpose, Filter: s.Subscribe}
	if request.Purpose != "" {
		s.Subscribe = "$purpose/" + strings.ReplaceAll(request.Purpose, "/", ".") + "/" + s.Subscribe
	}
	var precisions []string
	needsPurpose, pseudonym := request.Purpose != "", false
	for _, g := range grants {
		p := cmp.Or(g.Policy.Definition(), &policy.Policy{}) // a thing needs none
		s.Exact, s.throttled = s.Exact && g.Verdict == eval.Granted, s.throttled || has(g.Policy.Definition(), "throttle")
		needsPurpose, pseudonym = needsPurpose || len(p.Purposes) > 0, pseudonym || has(g.Policy.Definition(), "pseudonymize")
		if end := evaluator.PeriodOf(t.Set(), p).Until; !end.IsZero() && (s.Until.IsZero() || end.Before(s.Until)) {
			s.Until = end
		}
		s.Precision = wording.ForReader(p.Constraints)
		precisions = append(precisions, wording.Capital(wording.Kinds(g.kind))+": "+s.Precision)
	}
	if !isWhole || slices.ContainsFunc(grants, func(g grant) bool { return g.Policy != grants[0].Policy }) {
		s.Precision = strings.Join(precisions, ". ")
	}
	if purpose, _ := request.Requester.Purpose(request.Purpose); needsPurpose {
		s.Purposes = []string{purpose}
	}
	entity := cmp.Or(t.Definition().Enclosing, t.Definition()) // the names in an owner's file are her own
	s.Data, s.name = entity.Data, wording.Title(cmp.Or(entity.Data, "data"))
	if !pseudonym {
		s.Owner, s.name = t.Owner(), wording.Capital(wording.Entity(entity))
		if part := wording.Part(entity, s.Topic, s.Owner); part != "" {
			s.name += ": " + part
		}
	}
	return s
}

// has reports whether p, which may be nil, has a kind of constraint.
func has(p *policy.Policy, kind string) bool {
	return p != nil && slices.ContainsFunc(p.Constraints, func(c policy.Constraint) bool { return c.Kind == kind })
}

// filterFor has a wildcard for each pseudonym, since those are delivered through no other filter.
func filterFor(name, received string) string {
	levels, original := strings.Split(received, "/"), strings.Split(name, "/")
	for i := range min(len(levels), len(original)) {
		if levels[i] != original[i] {
			levels[i] = "+"
		}
	}
	return strings.Join(levels, "/")
}
