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
	Subscribe string    `json:"subscribe"`
	Owner     string    `json:"owner,omitempty"` // not with a pseudonym
	Data      string    `json:"data,omitempty"`
	Exact     bool      `json:"exact"`
	Precision string    `json:"precision"`
	Purposes  []string  `json:"purposes"` // one of which must be stated; empty if none is needed
	Until     time.Time `json:"until,omitzero"`

	name      string // for people
	source    string // the topic, which may hold the name behind a pseudonym
	request   guard.Request
	pseudonym bool
	throttled bool
}

// shares lists what the user can read at this moment, of the topics that have a value.
func (v *visit) shares() ([]share, error) {
	directory, reader := v.directory(v.Policies.InForce()), &guard.Client{Client: v.client()}
	requester, all := directory.Set.Requester(reader.Client), []share{}
	for _, name := range v.Readings.AllTopics() {
		if err := v.r.Context().Err(); err != nil {
			return nil, err
		}
		t := directory.Set.Topic(name)
		if t.Owner() == v.user {
			continue
		}
		byPolicy := map[*eval.Policy]int{}
		for _, purpose := range directory.Purposes(requester, t.Policies()) {
			request := eval.Request{Requester: requester, Purpose: purpose, Now: v.now, Context: v.Readings, State: v.Guard.ConstraintState(), Preview: true}
			s, by, ok := v.shareOf(t, request)
			if at, known := byPolicy[by]; ok && !known {
				s.request.Client, byPolicy[by], all = reader, len(all), append(all, s)
			} else if ok && len(all[at].Purposes) > 0 && !slices.Contains(all[at].Purposes, purpose) {
				all[at].Purposes = append(all[at].Purposes, purpose)
			}
		}
	}
	// Not by the real topic: the order would tell which pseudonym is whose.
	order := audience.NaturalOrder()
	slices.SortStableFunc(all, func(a, b share) int { return cmp.Or(order(a.Owner, b.Owner), order(a.Topic, b.Topic)) })
	return all, nil
}

// shareOf runs no constraint on the value. Looking is not recorded and not
// throttled, so it must not tell whether a constraint would let the value pass.
func (v *visit) shareOf(t *eval.Topic, request eval.Request) (s share, by *eval.Policy, ok bool) {
	set, blank := t.Set(), new(eval.Message)
	blank.Reset(t, nil, 0, true, v.now)
	request.Message = blank
	if evaluator.Could(set, &request, evaluator.Content).Verdict == eval.Denied {
		return s, nil, false
	}
	d := set.Decide(&request)
	if latest, ok := v.Readings.Latest(t.Name()); ok && d.Verdict == eval.Denied {
		// A condition on the value counts only where the reader could fetch that value at any time.
		actual := request
		actual.Message = new(eval.Message)
		actual.Message.Reset(t, latest.Payload, latest.QoS, latest.Retain, latest.Time)
		if d = evaluator.DecideLatest(set, &actual); has(d.Policy, "throttle") || set.Apply(&actual, d).Verdict == eval.Denied {
			return s, nil, false
		}
	}
	received := set.Apply(&request, d)
	if received.Verdict == eval.Denied {
		return s, nil, false
	}
	s = share{
		Topic: received.Topic, Subscribe: filterFor(t.Name(), received.Topic), Exact: d.Verdict == eval.Granted, Precision: "exact", Purposes: []string{},
		source: t.Name(), pseudonym: has(d.Policy, "pseudonymize"), throttled: has(d.Policy, "throttle"),
	}
	s.request = guard.Request{Purpose: request.Purpose, Filter: s.Subscribe}
	s.describe(t, d.Policy.Definition(), request)
	return s, d.Policy, true
}

func (s *share) describe(t *eval.Topic, p *policy.Policy, request eval.Request) {
	entity := cmp.Or(t.Definition().Enclosing, t.Definition()) // the names in an owner's file are her own
	s.Data, s.name = entity.Data, wording.Title(cmp.Or(entity.Data, "data"))
	if !s.pseudonym {
		s.Owner, s.name = t.Owner(), wording.Capital(wording.Entity(entity))
		if part := wording.Part(entity, s.Topic, s.Owner); part != "" {
			s.name += ": " + part
		}
	}
	if request.Purpose != "" {
		s.Subscribe = "$purpose/" + strings.ReplaceAll(request.Purpose, "/", ".") + "/" + s.Subscribe
	}
	if p == nil {
		return
	}
	s.Precision, s.Until = wording.ForReader(p.Constraints), evaluator.PeriodOf(t.Set(), p).Until
	if purpose, _ := request.Requester.Purpose(request.Purpose); request.Purpose != "" || len(p.Purposes) > 0 {
		s.Purposes = []string{purpose}
	}
}

func has(p *eval.Policy, kind string) bool {
	return p != nil && slices.ContainsFunc(p.Definition().Constraints, func(c policy.Constraint) bool { return c.Kind == kind })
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
