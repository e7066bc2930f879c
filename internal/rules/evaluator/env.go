package evaluator

import (
	"time"

	"github.com/mqttguard/mqttguard/policy"
)

// env is everything that a compiled condition reads, and its working memory.
type env struct {
	now     time.Time
	context Context // nil: unknown

	// For a policy's condition.
	topic      *Topic
	requester  *Requester
	message    *Message
	access     policy.Access
	purpose    string
	open       Facts // those that may turn out either way
	alsoThen   bool  // a deny that held when the message was published counts too
	onlyDenies bool  // set while looking for such a deny, which sets the clock back

	// For a situation's condition.
	key   string
	until time.Time // when the value may next change by time alone; zero for never

	left, right value // the sides of the comparison at hand

	buffer  []byte // where topics and keys are assembled
	spare   []byte // where owners' names are
	foreign *bool  // set by Explain, to learn whether other people's context was read
}

// environment uses the message's memory, which keeps the request off the heap.
func (r *Request) environment(topic *Topic, requester *Requester, purpose string) *env {
	e := &r.Message.env
	e.now, e.context = r.Now, r.Context
	e.topic, e.requester, e.message = topic, requester, r.Message
	e.access, e.purpose = r.Access, purpose
	e.open, e.alsoThen, e.onlyDenies = 0, r.Access == policy.History, false
	return e
}

// clock returns the time that periods and time.* go by.
func (e *env) clock() time.Time {
	if e.onlyDenies {
		return e.message.Time
	}
	return e.now
}

// forget keeps only the working memory.
func (e *env) forget() { *e = env{buffer: e.buffer, spare: e.spare} }

// knowsContext is false without a time too: no reading could be found stale.
func (e *env) knowsContext() bool { return e.context != nil && !e.now.IsZero() }

// changesAt notes a time at which something that was read changes by itself.
func (e *env) changesAt(t time.Time) {
	if t.After(e.now) && (e.until.IsZero() || t.Before(e.until)) {
		e.until = t
	}
}
