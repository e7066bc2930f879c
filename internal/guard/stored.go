package guard

import (
	"errors"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/policy"
)

// The reasons to withhold a stored message from everyone.
var (
	errOtherOwner  = errors.New("its topic has another owner now")
	errWriterGone  = errors.New("its writer's login was removed")
	errWriterRight = errors.New("its writer may not write there any more")
	errExpired     = errors.New("it has expired")
)

// Store returns the accepted write in memory of its own, with its origin.
func (d *Decider) Store() stored.Message { return stored.Message{Message: d.Keep(), Origin: d.origin} }

// Origin returns where the accepted write, or the stored message, came from.
func (d *Decider) Origin() stored.Origin { return d.origin }

// User returns who is charged for the accepted write: the [stored.Origin.User] of its origin.
func (d *Decider) User() string { return d.context.user }

// OpenStored is Open for a retained message, a queued one or a latest value. Its
// error says why no one may have the message now. The caller then leaves the
// message where it is, as a later reload may bring it back.
func (d *Decider) OpenStored(g *Guard, where *Topic, m stored.Message, now time.Time) error {
	d.OpenKept(g, where, m.Message, now)
	if d.origin = m.Origin; m.Cleared != "" {
		evaluator.SetCleared(&d.subject, []byte(m.Cleared))
	}
	if m.Owner != "" && m.Owner != d.subject.Topic.Owner() {
		return errOtherOwner
	}
	if g.isErased(d.subject.Topic.Owner(), m.Message) {
		return errErased
	}
	if err := d.checkWriter(m.Writer); err != nil {
		return err
	}
	if m.Expired(now) { // last, as Review overlooks this one
		return errExpired
	}
	return nil
}

// RecheckWriters hides from conditions the values whose writer's login or right is
// gone, and brings back the others. A removed guest's last reading could otherwise
// keep a grant open for ever. Call it after any change of policies or logins.
func (g *Guard) RecheckWriters() {
	g.rechecks.Add(1)
	g.values.WithholdAll(g.lostWriter())
}

// lostWriter returns a judge for [stored.Values]. It reads no context, whose lock it runs under.
func (g *Guard) lostWriter() func(stored.Message) bool {
	var d Decider
	return func(m stored.Message) bool {
		d.OpenKept(g, &Topic{Name: m.Topic}, m.Message, time.Now())
		d.origin, d.input.Context = m.Origin, nil
		return d.checkWriter(m.Writer) != nil
	}
}

// LogWithheld tells the operator why OpenStored held a message back.
func (g *Guard) LogWithheld(topic string, cause error) {
	g.log.Info(topic, "stored message withheld", "topic", topic, "reason", cause.Error())
}

// recalled is the writer of a stored message, as the logins of one moment have it.
type recalled struct {
	writer stored.Writer
	at     time.Time
	author stored.Author
	client *Client // nil if its login is gone
}

func (d *Decider) checkWriter(w stored.Writer) error {
	if w == "" {
		return nil
	}
	r := &d.recalled
	if r.writer != w || !r.at.Equal(d.input.Now) { // a queue is mostly of one writer
		*r = d.guard.recallWriter(w, d.input.Now)
	}
	if r.client == nil {
		return errWriterGone
	}
	d.context.user = r.author.User(d.origin.Owner)
	if !d.couldWrite(r) {
		return errWriterRight
	}
	return nil
}

func (g *Guard) recallWriter(w stored.Writer, now time.Time) recalled {
	a, err := w.Author()
	client, exists := g.Recall(eval.Client{Name: a.Name, ClientID: a.ClientID, IP: a.IP, TLS: a.TLS}, a.Login)
	if err != nil || !exists || a.Name == "" && !g.StillAdmits(client) {
		client = nil
	}
	return recalled{writer: w, at: now, author: a, client: client}
}

// couldWrite decides the write again. What changes by itself counts in the writer's
// favour, so that a day-time grant does not hide its readings at night.
func (d *Decider) couldWrite(r *recalled) bool {
	request := d.input
	request.Requester, request.Purpose, request.Access = r.client.requester(d.set), r.author.Purpose, policy.Write
	if r.author.Topic != "" {
		request.Message = new(eval.Message)
		request.Message.Reset(d.set.Topic(r.author.Topic), d.message.Payload, d.message.QoS, d.message.Retain, d.message.Time)
	}
	return evaluator.Could(d.set, &request, evaluator.Clock|evaluator.Readings|evaluator.Content).Verdict != eval.Denied
}

// writerForm is a form in which a client's messages name their writer.
type writerForm struct {
	purpose string
	role    role
	encoded stored.Writer
	other   *writerForm // for the same purpose in another role
}

// role is what a writer is to the topic's owner.
type role uint8

const (
	asOther role = iota
	asThing
	asOwner
)

// setOrigin describes an accepted write, and who is charged for it.
func (d *Decider) setOrigin(req *Request, grant *Grant) {
	c, from, to := req.Client, d.subject.Topic, grant.Message.Topic
	isThing := grant.decision.Reason == eval.Thing
	d.origin = stored.Origin{Owner: from.Owner()}
	switch {
	case c.Trusted:
		d.context.user = d.origin.User()
		return
	case to != from.Name():
		author := c.author(req.Purpose)
		author.Topic, author.IsThing = from.Name(), isThing
		d.origin = stored.Origin{Owner: d.set.Topic(to).Owner(), Writer: author.Writer()}
	case c.Name != "" && c.Name == from.Owner():
		d.origin.Writer = c.writerFor(req.Purpose, asOwner)
	case isThing:
		d.origin.Writer = c.writerFor(req.Purpose, asThing)
	default:
		d.origin.Writer = c.writerFor(req.Purpose, asOther)
	}
	d.context.user = stored.User(c.Name, isThing, d.origin.Owner)
}

func (c *Client) writerFor(purpose string, as role) stored.Writer {
	known := c.writers.Load()
	if known != nil && known.purpose != purpose {
		known = nil
	}
	for w := known; w != nil; w = w.other {
		if w.role == as {
			return w.encoded
		}
	}
	author := c.author(purpose)
	author.IsThing = as == asThing
	if as == asOwner { // shorter, as no condition applies to an owner
		author = stored.Author{Name: c.Name, Login: c.Login}
	}
	added := &writerForm{purpose, as, author.Writer(), known}
	c.writers.Store(added)
	return added.encoded
}

func (c *Client) author(purpose string) stored.Author {
	return stored.Author{Name: c.Name, Login: c.Login, Purpose: purpose, ClientID: c.ClientID, IP: c.IP, TLS: c.TLS}
}
