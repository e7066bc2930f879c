package guard

import (
	"errors"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/policy"
)

var (
	errNamedLevel = errors.New("the filter names a level that is pseudonymized; it needs a wildcard there")
	errLongTopic  = errors.New("the topic is too long with a pseudonym in it")
)

// Topic remembers what the policies say about a topic, until they change.
type Topic struct {
	Name     string
	resolved *eval.Topic
}

// Forget lets go of the policies.
func (t *Topic) Forget() { t.resolved = nil }

// Trial tries claims on one message, all under the same policies and at the same
// moment. It is for one goroutine, which reuses it from message to message.
type Trial struct {
	guard   *Guard
	set     *eval.Set
	message *mqtt.Message
	kept    *mqtt.Message // message, in memory that outlives the trial
	subject eval.Message
	request eval.Request
	outcome eval.Outcome
	grant   Grant
	reduced mqtt.Message
	written mqtt.Message
	// lastReduced is shared by all who are owed the same result.
	lastReduced *mqtt.Message
}

// Grant is what a reader gets. It is valid until the trial's next call.
type Grant struct {
	Message    *mqtt.Message
	Pseudonyms uint64 // bit i is set if level i of the topic was replaced
	decision   eval.Decision
	common     bool // the next reader of this message with this decision gets it too
}

// Open starts the trial of a message whose payload is only borrowed.
func (t *Trial) Open(g *Guard, where *Topic, m *mqtt.Message, now time.Time) {
	t.guard, t.set = g, g.set.Load()
	if where.resolved == nil || where.resolved.Set() != t.set {
		where.resolved = t.set.Topic(where.Name)
	}
	t.request = eval.Request{Message: &t.subject, Now: now, Context: g.context, State: g.constraints}
	t.turnTo(where.resolved, m)
}

// OpenKept is Open for a message that will never change.
func (t *Trial) OpenKept(g *Guard, where *Topic, m *mqtt.Message, now time.Time) {
	t.Open(g, where, m, now)
	t.kept = m
}

func (t *Trial) turnTo(where *eval.Topic, m *mqtt.Message) {
	t.message, t.kept, t.lastReduced, t.grant.common = m, nil, nil, false
	t.subject.Reset(where, m.Payload, m.QoS, m.Retain, m.Time)
}

// Close lets go of the message and the policies, which an idle client would
// otherwise keep in memory. The trial can be opened again.
func (t *Trial) Close() {
	if t.set != nil {
		t.subject.Reset(nil, nil, 0, false, time.Time{})
		t.set, t.message, t.kept, t.lastReduced = nil, nil, nil, nil
		t.request, t.outcome, t.grant = eval.Request{}, eval.Outcome{}, Grant{}
		t.reduced, t.written = mqtt.Message{}, mqtt.Message{}
	}
}

// Message returns the message on trial.
func (t *Trial) Message() *mqtt.Message { return t.message }

// Keep returns the message in memory of its own, copying it at most once.
func (t *Trial) Keep() *mqtt.Message {
	if t.kept == nil {
		t.kept = t.message.Clone()
	}
	return t.kept
}

// Write decides and constrains the publication. It returns the message as it is
// accepted, which the trial is about from then on, or nil.
func (t *Trial) Write(claim *Claim) *mqtt.Message {
	grant := t.Constrain(claim, t.decide(claim, policy.Write))
	if grant == nil {
		return nil
	}
	t.Record(claim, grant)
	if grant.Message != t.message {
		t.written = *grant.Message
		t.turnTo(t.subject.Topic, &t.written)
	}
	return t.message
}

// UpdateContext makes an accepted write a reading.
func (t *Trial) UpdateContext() {
	t.guard.context.Update(&t.subject)
	t.set.Observe(&t.subject, t.guard.constraints)
}

// Decide decides a read. Constrain carries the decision out.
func (t *Trial) Decide(claim *Claim) eval.Decision { return t.decide(claim, policy.Read) }

func (t *Trial) decide(claim *Claim, access policy.Access) eval.Decision {
	t.request.Access = access
	if claim.Client.Trusted {
		return eval.Decision{Verdict: eval.Granted}
	}
	if len(claim.Purpose) > mqtt.MaxPurposeLength {
		return eval.Decision{Reason: eval.PurposeRefused}
	}
	t.takeUp(claim)
	d := t.set.Decide(&t.request)
	// Whoever asks for a topic by name would learn whose pseudonym it is. Refusing
	// before the constraints run also keeps a throttle from giving that away.
	if d.Verdict == eval.Constrained && access == policy.Read && !topic.WildAt(claim.Filter, t.subject.Topic.Pseudonyms(d.Policy)) {
		return eval.Decision{Reason: eval.Withheld, Policy: d.Policy}
	}
	return d
}

func (t *Trial) takeUp(claim *Claim) {
	t.request.Requester, t.request.Purpose = claim.Client.requester(t.set), claim.Purpose
}

// Constrain returns what the decision lets through, or records why nothing does.
func (t *Trial) Constrain(claim *Claim, d eval.Decision) *Grant {
	if d.Verdict == eval.Granted {
		t.grant = Grant{Message: t.message, decision: d}
		return &t.grant
	}
	if t.grant.common && t.grant.decision == d {
		return &t.grant
	}
	outcome := t.apply(claim, d)
	if outcome.Verdict == eval.Denied {
		t.record(claim, outcome.Decision, outcome.Err)
		return nil
	}
	t.reduced = *t.message
	t.reduced.Topic, t.reduced.Payload = outcome.Topic, outcome.Payload
	t.reduced.Properties = reduceProperties(t.message.Properties, outcome.Pseudonymized)
	t.grant = Grant{Message: &t.reduced, Pseudonyms: outcome.Levels, decision: d, common: outcome.Common}
	return &t.grant
}

// apply returns an outcome that is valid until the next call.
func (t *Trial) apply(claim *Claim, d eval.Decision) *eval.Outcome {
	outcome := &t.outcome
	if d.Reason == eval.Withheld {
		*outcome = eval.Outcome{Decision: d, Err: errNamedLevel}
		return outcome
	}
	t.takeUp(claim)
	if *outcome = t.set.Apply(&t.request, d); outcome.Levels != 0 && topic.CheckName(outcome.Topic) != nil {
		*outcome = eval.Outcome{Decision: eval.Decision{Reason: eval.Withheld, Policy: d.Policy}, Err: errLongTopic}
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

// Outranks reports whether a is the better of two decisions for one client: the
// grant with the higher priority, and on a tie the one without constraints.
func Outranks(a, b eval.Decision) bool {
	switch {
	case a.Verdict == eval.Denied || b.Verdict == eval.Denied:
		return a.Verdict != eval.Denied
	case a.Policy.Priority() != b.Policy.Priority():
		return a.Policy.Priority() > b.Policy.Priority()
	case a.Verdict != b.Verdict:
		return a.Verdict == eval.Granted
	default: // the same choice every time, or a client could collect both
		return a.Policy.FileOwner()+"/"+a.Policy.Name() < b.Policy.FileOwner()+"/"+b.Policy.Name()
	}
}
