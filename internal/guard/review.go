package guard

import (
	"bytes"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/policy"
)

// Owed is a granted message that has to wait, with what it takes to decide it again.
type Owed struct {
	Original    *mqtt.Message // conditions read this
	Allowed     *mqtt.Message // what every decision so far allows; Original if that is all of it
	Constraints string        // the ID of those that made Allowed
	Purpose     string
	Filter      string
}

// Size estimates the memory that keeping it takes, in bytes.
func (o *Owed) Size() int64 {
	if o.Allowed == o.Original {
		return o.Original.Size()
	}
	return o.Original.Size() + o.Allowed.Size()
}

// Owe turns a grant into something that outlives the trial.
func (t *Trial) Owe(claim *Claim, grant *Grant) Owed {
	return Owed{
		Original: t.Keep(), Allowed: t.keepGranted(grant),
		Constraints: grant.decision.Policy.ConstraintsID(), Purpose: claim.Purpose, Filter: claim.Filter,
	}
}

func (t *Trial) keepGranted(grant *Grant) *mqtt.Message {
	m, last := grant.Message, t.lastReduced
	if m == t.message {
		return t.Keep()
	}
	if last == nil || last.Topic != m.Topic || last.Properties != m.Properties || !bytes.Equal(last.Payload, m.Payload) {
		t.lastReduced = m.Clone()
	}
	return t.lastReduced
}

// Review is the working memory of Guard.Review. The zero value is ready to use.
type Review struct {
	trial    Trial
	topic    Topic
	claim    Claim
	decision eval.Decision
}

// Review decides a waiting message again, and reports whether it may be sent. It
// cuts o.Allowed down to what the present decision allows too, and never widens it.
func (g *Guard) Review(r *Review, client *Client, o *Owed, now time.Time) bool {
	if r.topic.Name != o.Original.Topic {
		r.topic = Topic{Name: o.Original.Topic}
	}
	if c := &r.claim; c.Client != client || c.Purpose != o.Purpose || c.Filter != o.Filter {
		r.claim = Claim{Client: client, Purpose: o.Purpose, Filter: o.Filter}
	}
	t := &r.trial
	t.OpenKept(g, &r.topic, o.Original, now)
	r.decision = t.Decide(&r.claim)
	constraints := r.decision.Policy.ConstraintsID()
	if r.decision.Verdict == eval.Granted || r.decision.Verdict == eval.Constrained && constraints == o.Constraints {
		return true
	}
	// A topic that gets a pseudonym only now would give itself away: its QoS,
	// packet id and subscription identifiers were chosen under the real name.
	allowed := r.narrow(o)
	if allowed == nil || allowed.Topic != o.Allowed.Topic {
		return false
	}
	o.Allowed, o.Constraints = allowed, constraints
	return true
}

// narrow returns what both the earlier decisions and the present one allow, or nil.
func (r *Review) narrow(o *Owed) *mqtt.Message {
	t := &r.trial
	grant := t.Constrain(&r.claim, r.decision) // on the original, which filters such as zone must see
	if grant == nil {
		return nil
	}
	if o.Allowed == o.Original {
		return grant.Message.Clone()
	}
	// An average comes from history and not from its input, so it could undo the earlier constraints.
	if slices.ContainsFunc(r.decision.Policy.Definition().Constraints, isAverage) {
		return nil
	}
	t.turnTo(t.subject.Topic, o.Allowed)
	t.request.Preview = true // a throttle has counted this message just above
	if grant = t.Constrain(&r.claim, r.decision); grant == nil {
		return nil
	}
	both := grant.Message.Clone()
	if both.Topic == o.Original.Topic {
		both.Topic = o.Allowed.Topic // an earlier pseudonym stays
	}
	return both
}

func isAverage(c policy.Constraint) bool { return c.Kind == "average" }

// Record notes that the message last reviewed has been sent.
func (r *Review) Record() { r.trial.record(&r.claim, r.decision, nil) }
