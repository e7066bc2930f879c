package guard

import (
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/policy"
)

// repeatDenial is after how many seconds the same denial is offered to the log again.
const repeatDenial = 10

// keptOutcomes is how many outcomes a client remembers.
const keptOutcomes = 8

// Request is a client that reads or writes one topic.
type Request struct {
	Client  *Client
	Purpose string // as stated
	Filter  string // through which it reads
	Tally   *Tally // may be nil
}

// Tally remembers where one client's last decision on one topic was recorded. Keeping
// it for the next message saves a look-up. It caches no decision.
type Tally struct {
	outcome *outcome
	slot    audit.Slot
	logged  int64 // when a denial was last offered to the log, in Unix seconds
}

// outcome is how a client's requests have ended, on any topic. It does not change.
type outcome struct {
	outcomeKey
	kind    *audit.Kind
	earlier *outcome // the client's others, under the same policies
	number  int      // of them
}

type outcomeKey struct {
	client   *Client
	set      *eval.Set
	decision eval.Decision
	access   policy.Access
	purpose  string
	withheld string
}

// Record notes in the activity record that a grant was carried out.
func (d *Decider) Record(req *Request, grant *Grant) { d.record(req, grant.decision, nil) }

func (d *Decider) record(req *Request, decision eval.Decision, withheld error) {
	if req.Client.Trusted {
		return
	}
	var reason string
	if withheld != nil {
		reason = withheld.Error()
	}
	t := req.Tally
	if t == nil {
		t, d.spare.logged = &d.spare, 0
	}
	// Field by field, which is quicker than making a key to compare.
	if o := t.outcome; o == nil || o.client != req.Client || o.set != d.set || o.decision != decision ||
		o.access != d.input.Access || o.purpose != req.Purpose || o.withheld != reason {
		t.outcome, t.logged = d.guard.outcomeOf(outcomeKey{req.Client, d.set, decision, d.input.Access, req.Purpose, reason}), 0
	}
	where := d.subject.Topic
	t.outcome.kind.Count(&t.slot, where.Owner(), where.Name(), d.input.Now)
	if decision.Verdict == eval.Denied {
		d.reportDenial(t)
	}
}

// outcomeOf lets a client's topics share an outcome, if it has only a few.
func (g *Guard) outcomeOf(key outcomeKey) *outcome {
	latest := key.client.outcomes.Load()
	for o := latest; o != nil; o = o.earlier {
		if o.outcomeKey == key {
			return o
		}
	}
	o := &outcome{outcomeKey: key, kind: g.activity.Kind(key.activityKey())}
	if latest != nil && latest.set == key.set && latest.number+1 < keptOutcomes {
		o.earlier, o.number = latest, latest.number+1
	}
	key.client.outcomes.Store(o)
	return o
}

func (o *outcomeKey) activityKey() audit.Key {
	key := audit.Key{Requester: o.client.Name, Policy: o.decision.Policy.Name(), Access: o.access, Verdict: o.decision.Verdict, Reason: o.withheld}
	if key.Reason == "" {
		key.Reason = evaluator.Describe(o.decision)
	}
	if key.Access != policy.Write {
		key.ExactDuring = evaluator.ExactDuring(o.decision)
	}
	if o.decision.Reason != eval.PurposeRefused {
		key.Purpose, _ = o.client.requester(o.set).Purpose(o.purpose)
	}
	return key
}

func (d *Decider) reportDenial(t *Tally) {
	g, access := d.guard, d.input.Access
	if access == policy.Write {
		g.deniedWrites.Add(1)
	} else {
		g.deniedReads.Add(1)
	}
	now := d.input.Now.Unix()
	if now-t.logged < repeatDenial {
		return
	}
	t.logged = now
	key := t.outcome.activityKey()
	key.Topic = d.subject.Topic.Name()
	fields := []any{"requester", key.Requester, "access", access.String(), "topic", key.Topic, "reason", key.Reason}
	if key.Policy != "" {
		fields = append(fields, "policy", key.Policy)
	}
	if key.Purpose != "" {
		fields = append(fields, "purpose", key.Purpose)
	}
	g.log.Info(key.Requester+"\x00"+access.String()+key.Topic+"\x00"+key.Reason+key.Policy, "denied", fields...)
}
