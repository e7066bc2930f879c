package guard

import (
	"cmp"
	"errors"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/fair"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/policy"
	"github.com/mqttguard/mqttguard/sensorstate"
)

var (
	errNamedLevel = errors.New("the filter names a level that is pseudonymized; it needs a wildcard there")
	errLongTopic  = errors.New("the topic is too long with a pseudonym in it")
)

// Topic remembers what the policies say about a topic, until they change.
type Topic struct {
	Name     string
	resolved *eval.Topic
	value    stored.Place
}

// Forget lets go of the policies.
func (t *Topic) Forget() { t.resolved, t.value = nil, nil }

// Decider decides requests for one message, all under the same policies and at the same
// moment. It is for one goroutine, which reuses it from message to message.
type Decider struct {
	guard   *Guard
	set     *eval.Set
	message *mqtt.Message
	kept    *mqtt.Message // message, in memory that outlives the decider
	origin  stored.Origin
	context chargedContext
	subject eval.Message
	input   eval.Request
	outcome eval.Outcome
	grant   Grant
	reduced mqtt.Message
	written mqtt.Message
	// lastReduced is shared by all queues that get the same result.
	lastReduced *mqtt.Message
	// alsoThen makes denies count that held when the message was published.
	alsoThen bool
	recalled recalled
	rechecks uint64  // the guard's count when the message was opened
	spare    Tally   // for requests without one
	line     []place // working memory of Share
}

// chargedContext is the context for one message. The states of situations that its
// decisions add are charged to that message's user, whoever reads it.
type chargedContext struct {
	*sensorstate.Store
	user string
}

func (c *chargedContext) Situation(s *eval.Situation, key []byte, now time.Time) eval.Truth {
	return c.Stored().Situation(c.user, s, key, now)
}

// Grant is what a reader gets. It is valid until the decider's next call.
type Grant struct {
	Message    *mqtt.Message
	Pseudonyms uint64 // bit i is set if level i of the topic was replaced
	decision   eval.Decision
	common     bool // the next reader of this message with this decision gets it too
}

// Reuse gives a decider that will see many messages memory for the payloads of its
// grants, which it overwrites for each message.
func (d *Decider) Reuse() { evaluator.Lend(&d.subject, new(constraint.Workspace)) }

// Open starts on a message. Its payload is only borrowed, and is copied if it must be kept.
func (d *Decider) Open(g *Guard, where *Topic, m *mqtt.Message, now time.Time) {
	d.rechecks = g.rechecks.Load()
	d.guard, d.set, d.origin = g, g.set.Load(), stored.Origin{}
	if where.resolved == nil || where.resolved.Set() != d.set {
		where.resolved = d.set.Topic(where.Name)
	}
	d.context = chargedContext{g.context, cmp.Or(where.resolved.Owner(), fair.Nobody)}
	d.input = eval.Request{} // and then field by field, which is quicker than copying a literal
	d.input.Message, d.input.Now, d.input.Context, d.input.State = &d.subject, now, &d.context, g.constraints
	d.setMessage(where.resolved, m)
}

// OpenKept is Open for a message that will never change.
func (d *Decider) OpenKept(g *Guard, where *Topic, m *mqtt.Message, now time.Time) {
	d.Open(g, where, m, now)
	d.kept = m
}

func (d *Decider) setMessage(where *eval.Topic, m *mqtt.Message) {
	d.message, d.kept, d.lastReduced, d.grant.common = m, nil, nil, false
	d.subject.Reset(where, m.Payload, m.QoS, m.Retain, m.Time)
}

// Close lets go of the message and the policies, which an idle client would
// otherwise keep in memory. The decider can be opened again.
func (d *Decider) Close() {
	if d.set != nil {
		d.subject.Reset(nil, nil, 0, false, time.Time{})
		d.set, d.message, d.kept, d.lastReduced = nil, nil, nil, nil
		d.input, d.outcome, d.grant, d.spare = eval.Request{}, eval.Outcome{}, Grant{}, Tally{}
		d.reduced, d.written, d.recalled = mqtt.Message{}, mqtt.Message{}, recalled{}
	}
}

// Message returns the message that is being decided.
func (d *Decider) Message() *mqtt.Message { return d.message }

// Keep returns the message in memory of its own, copying it at most once.
func (d *Decider) Keep() *mqtt.Message {
	if d.kept == nil {
		d.kept = d.message.Clone()
	}
	return d.kept
}

// Write decides and constrains the publication. It returns the accepted message, or
// nil. Constraints may have changed its payload and its topic, and reads are
// decided on the result.
func (d *Decider) Write(req *Request) *mqtt.Message {
	cleared := d.findCleared()
	d.context.user = req.Client.User()
	grant := d.Constrain(req, d.decide(req, policy.Write))
	if grant == nil {
		return nil
	}
	d.Record(req, grant)
	d.setOrigin(req, grant)
	if grant.Message != d.message {
		where := d.subject.Topic
		if d.written = *grant.Message; d.written.Topic != where.Name() {
			where = d.set.Topic(d.written.Topic)
		}
		d.setMessage(where, &d.written)
		cleared = d.findCleared()
	}
	d.origin.Cleared = string(cleared)
	return d.message
}

// findCleared makes an empty retained message go by the payload of the one that it
// clears, and returns that. What an earlier owner left is not for this one's conditions.
func (d *Decider) findCleared() []byte {
	if !d.message.Retain || len(d.message.Payload) > 0 || d.guard.retained == nil {
		return nil
	}
	old, ok := d.guard.retained.Get(d.message.Topic)
	if !ok || old.Owner != "" && old.Owner != d.subject.Topic.Owner() {
		return nil
	}
	evaluator.SetCleared(&d.subject, old.Payload)
	return old.Payload
}

// UpdateContext makes an accepted write a reading.
func (d *Decider) UpdateContext() { d.UpdateContextAt(new(Topic), false) }

// UpdateContextAt is UpdateContext for a caller that keeps the accepted write's topic.
// retained says that it has made the write one of its [RetainedValues].
func (d *Decider) UpdateContextAt(where *Topic, retained bool) {
	w := stored.Write{Writer: d.origin.Writer, User: d.User(), Expires: d.message.Expires, Retained: retained}
	where.value = d.guard.values.Update(where.value, &d.subject, w)
	if g := d.guard; d.rechecks != g.rechecks.Load() { // a recheck has overtaken this write
		g.values.Withhold(d.message.Topic, g.lostWriter())
	}
	d.set.Observe(&d.subject, d.guard.constraints)
	if err := evaluator.SensorFault(&d.subject); err != nil {
		d.guard.log.Warn(d.message.Topic, "a sensor does not decode, so the conditions that read it are unknown", "topic", d.message.Topic, "reason", err.Error())
	}
}

// Decide decides a read. Constrain carries the decision out.
func (d *Decider) Decide(req *Request) eval.Decision { return d.decide(req, policy.Read) }

func (d *Decider) decide(req *Request, access policy.Access) eval.Decision {
	d.input.Access = access
	if req.Client.Trusted {
		return eval.Decision{Verdict: eval.Granted}
	}
	if len(req.Purpose) > mqtt.MaxPurposeLength {
		return eval.Decision{Reason: eval.PurposeRefused}
	}
	d.setRequester(req)
	var decision eval.Decision
	if d.alsoThen {
		decision = evaluator.DecideLatest(d.set, &d.input)
	} else {
		decision = d.set.Decide(&d.input)
	}
	// Whoever asks for a topic by name would learn whose pseudonym it is. Refusing
	// before the constraints run also keeps a throttle from giving that away.
	if decision.Verdict == eval.Constrained && access != policy.Write && !topic.WildAt(req.Filter, d.subject.Topic.Pseudonyms(decision.Policy)) {
		return eval.Decision{Reason: eval.Withheld, Policy: decision.Policy}
	}
	return decision
}

func (d *Decider) setRequester(req *Request) {
	d.input.Requester, d.input.Purpose = req.Client.requester(d.set), req.Purpose
}

// Constrain returns what the decision lets through, or records why nothing does.
func (d *Decider) Constrain(req *Request, decision eval.Decision) *Grant {
	if decision.Verdict == eval.Granted {
		d.grant = Grant{Message: d.message, decision: decision}
		return &d.grant
	}
	if d.grant.common && d.grant.decision == decision {
		return &d.grant
	}
	outcome := d.apply(req, decision)
	if outcome.Verdict == eval.Denied {
		d.record(req, outcome.Decision, outcome.Err)
		return nil
	}
	d.reduced = *d.message
	d.reduced.Topic, d.reduced.Payload = outcome.Topic, outcome.Payload
	d.reduced.Properties = reduceProperties(d.message.Properties, outcome.Pseudonymized)
	g := &d.grant
	g.Message, g.Pseudonyms, g.decision, g.common = &d.reduced, outcome.Levels, decision, outcome.Common
	return g
}

// apply returns an outcome that is valid until the next call.
func (d *Decider) apply(req *Request, decision eval.Decision) *eval.Outcome {
	outcome := &d.outcome
	if decision.Reason == eval.Withheld {
		*outcome = eval.Outcome{Decision: decision, Err: errNamedLevel}
		return outcome
	}
	d.setRequester(req)
	if evaluator.ApplyInto(outcome, d.set, &d.input, decision); outcome.Levels != 0 && topic.CheckName(outcome.Topic) != nil {
		*outcome = eval.Outcome{Decision: eval.Decision{Reason: eval.Withheld, Policy: decision.Policy}, Err: errLongTopic}
	}
	return outcome
}

// reduceProperties leaves out what could carry the data that constraints removed.
func reduceProperties(p *mqtt.Properties, pseudonymized bool) *mqtt.Properties {
	if p == nil {
		return nil
	}
	reduced := &mqtt.Properties{UTF8: p.UTF8, ContentType: p.ContentType}
	if !pseudonymized {
		reduced.ResponseTopic, reduced.CorrelationData = p.ResponseTopic, p.CorrelationData
	}
	return reduced
}
