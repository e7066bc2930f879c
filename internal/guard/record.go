package guard

import (
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/policy"
)

// repeatDenial is how often the same denial of one request is offered to the log.
const repeatDenial = 10 * time.Second

// Request is a client that reads or writes one topic. Reusing it for the next message
// saves looking up its counter in the activity record. It caches no decision.
type Request struct {
	Client  *Client
	Purpose string // as stated
	Filter  string // through which it reads

	counted outcomeKey
	counter *audit.Counter
	logged  time.Time
}

type outcomeKey struct {
	topic    *eval.Topic
	decision eval.Decision
	withheld string
}

// Record notes in the activity record that a grant was carried out.
func (d *Decider) Record(req *Request, grant *Grant) { d.record(req, grant.decision, nil) }

func (d *Decider) record(req *Request, decision eval.Decision, withheld error) {
	if req.Client.Trusted {
		return
	}
	key := outcomeKey{topic: d.subject.Topic, decision: decision}
	if withheld != nil {
		key.withheld = withheld.Error()
	}
	if req.counted != key {
		req.counted, req.counter, req.logged = key, d.guard.activity.Counter(d.activityKey(req, key)), time.Time{}
	}
	req.counter.Add(d.input.Now)
	if decision.Verdict == eval.Denied {
		d.reportDenial(req, key)
	}
}

func (d *Decider) activityKey(req *Request, o outcomeKey) audit.Key {
	key := audit.Key{
		Owner: o.topic.Owner(), Topic: o.topic.Name(), Requester: req.Client.Name,
		Policy: o.decision.Policy.Name(), Access: d.input.Access, Verdict: o.decision.Verdict, Reason: o.withheld,
	}
	if key.Reason == "" {
		key.Reason = evaluator.Describe(o.decision)
	}
	if o.decision.Reason != eval.PurposeRefused {
		key.Purpose, _ = req.Client.requester(d.set).Purpose(req.Purpose)
	}
	return key
}

func (d *Decider) reportDenial(req *Request, o outcomeKey) {
	g, access := d.guard, d.input.Access
	if access == policy.Write {
		g.deniedWrites.Add(1)
	} else {
		g.deniedReads.Add(1)
	}
	if d.input.Now.Sub(req.logged) < repeatDenial {
		return
	}
	req.logged = d.input.Now
	key := d.activityKey(req, o)
	fields := []any{"requester", key.Requester, "access", access.String(), "topic", key.Topic, "reason", key.Reason}
	if key.Policy != "" {
		fields = append(fields, "policy", key.Policy)
	}
	if key.Purpose != "" {
		fields = append(fields, "purpose", key.Purpose)
	}
	g.log.Info(key.Requester+"\x00"+access.String()+key.Topic+"\x00"+key.Reason+key.Policy, "denied", fields...)
}
