package guard

import (
	"bytes"
	"errors"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// Queued is a granted message that has to wait, with what it takes to decide it again.
type Queued struct {
	Original    *mqtt.Message // conditions read this
	Allowed     *mqtt.Message // what every decision so far allows; Original if that is all of it
	Constraints string        // the ID of those that made Allowed
	Purpose     string
	Filter      string
	Origin      stored.Origin
}

// Size estimates the memory that keeping it takes, in bytes.
func (q *Queued) Size() int64 {
	size := q.Original.Size() + int64(len(q.Origin.Writer)+len(q.Origin.Cleared))
	if q.Allowed != q.Original {
		size += q.Allowed.Size()
	}
	return size
}

// Queue copies a grant, so that it can wait in a queue.
func (d *Decider) Queue(req *Request, grant *Grant) Queued {
	return Queued{
		Original: d.Keep(), Origin: d.origin, Allowed: d.keepGranted(grant),
		Constraints: grant.decision.Policy.ConstraintsID(), Purpose: req.Purpose, Filter: req.Filter,
	}
}

func (d *Decider) keepGranted(grant *Grant) *mqtt.Message {
	m, last := grant.Message, d.lastReduced
	if m == d.message {
		return d.Keep()
	}
	if last == nil || last.Topic != m.Topic || last.Properties != m.Properties || !bytes.Equal(last.Payload, m.Payload) {
		d.lastReduced = m.Clone()
	}
	return d.lastReduced
}

// Review is the working memory of Guard.Review. The zero value is ready to use.
type Review struct {
	decider  Decider
	topic    Topic
	req      Request
	tally    Tally
	decision eval.Decision
}

// Review decides a waiting message again, and reports whether it may be sent. It
// cuts q.Allowed down to what the present decision allows too, and never widens it.
// Expiry is left to the caller, who knows whether delivery has begun.
func (g *Guard) Review(r *Review, client *Client, q *Queued, now time.Time) bool {
	if r.topic.Name != q.Original.Topic {
		r.topic, r.tally = Topic{Name: q.Original.Topic}, Tally{}
	}
	r.req = Request{Client: client, Purpose: q.Purpose, Filter: q.Filter, Tally: &r.tally}
	d := &r.decider
	err := d.OpenStored(g, &r.topic, stored.Message{Message: q.Original, Origin: q.Origin}, now)
	if err != nil && !errors.Is(err, errExpired) {
		g.LogWithheld(q.Original.Topic, err)
		return false
	}
	r.decision = d.Decide(&r.req)
	constraints := r.decision.Policy.ConstraintsID()
	if r.decision.Verdict == eval.Granted || r.decision.Verdict == eval.Constrained && constraints == q.Constraints {
		return true
	}
	// A topic that gets a pseudonym only now would give itself away: its QoS,
	// packet id and subscription identifiers were chosen under the real name.
	allowed := r.narrow(q)
	if allowed == nil || allowed.Topic != q.Allowed.Topic {
		return false
	}
	q.Allowed, q.Constraints = allowed, constraints
	return true
}

// narrow returns what both the earlier decisions and the present one allow, or nil.
func (r *Review) narrow(q *Queued) *mqtt.Message {
	d := &r.decider
	grant := d.Constrain(&r.req, r.decision) // on the original, which filters such as zone must see
	if grant == nil {
		return nil
	}
	if q.Allowed == q.Original {
		return grant.Message.Clone()
	}
	if !evaluator.CanReapply(d.subject.Topic, r.decision) {
		return nil
	}
	d.setMessage(d.subject.Topic, q.Allowed)
	d.input.Preview = true // a throttle has counted this message just above
	if grant = d.Constrain(&r.req, r.decision); grant == nil {
		return nil
	}
	both := grant.Message.Clone()
	if both.Topic == q.Original.Topic {
		both.Topic = q.Allowed.Topic // an earlier pseudonym stays
	}
	return both
}

// Record notes that the message last reviewed has been sent.
func (r *Review) Record() { r.decider.record(&r.req, r.decision, nil) }
