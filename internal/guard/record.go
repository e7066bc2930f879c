package guard

import (
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/policy"
)

// repeatDenial is how often the same denial of one claim is offered to the log.
const repeatDenial = 10 * time.Second

// Claim is a client's standing wish to read, or to write, one topic. It remembers
// where its last outcome was counted, and nothing that a decision depends on.
type Claim struct {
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
func (t *Trial) Record(claim *Claim, grant *Grant) { t.record(claim, grant.decision, nil) }

func (t *Trial) record(claim *Claim, d eval.Decision, withheld error) {
	if claim.Client.Trusted {
		return
	}
	key := outcomeKey{topic: t.subject.Topic, decision: d}
	if withheld != nil {
		key.withheld = withheld.Error()
	}
	if claim.counted != key {
		claim.counted, claim.counter, claim.logged = key, t.guard.activity.Counter(t.activityKey(claim, key)), time.Time{}
	}
	claim.counter.Add(t.request.Now)
	if d.Verdict == eval.Denied {
		t.reportDenial(claim, key)
	}
}

func (t *Trial) activityKey(claim *Claim, o outcomeKey) audit.Key {
	key := audit.Key{
		Owner: o.topic.Owner(), Topic: o.topic.Name(), Requester: claim.Client.Name,
		Policy: o.decision.Policy.Name(), Access: t.request.Access, Verdict: o.decision.Verdict, Reason: o.withheld,
	}
	if key.Reason == "" {
		key.Reason = o.decision.Reason.String()
	}
	if o.decision.Reason != eval.PurposeRefused {
		key.Purpose, _ = claim.Client.requester(t.set).Purpose(claim.Purpose)
	}
	return key
}

func (t *Trial) reportDenial(claim *Claim, o outcomeKey) {
	g, access := t.guard, t.request.Access
	if access == policy.Write {
		g.deniedWrites.Add(1)
	} else {
		g.deniedReads.Add(1)
	}
	if t.request.Now.Sub(claim.logged) < repeatDenial {
		return
	}
	claim.logged = t.request.Now
	key := t.activityKey(claim, o)
	fields := []any{"requester", key.Requester, "access", access.String(), "topic", key.Topic, "reason", key.Reason}
	if key.Policy != "" {
		fields = append(fields, "policy", key.Policy)
	}
	if key.Purpose != "" {
		fields = append(fields, "purpose", key.Purpose)
	}
	g.log.Info(key.Requester+"\x00"+access.String()+key.Topic+"\x00"+key.Reason+key.Policy, "denied", fields...)
}
