package eval

import (
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// Compile checks what loading could not, such as the parameters of constraints,
// and indexes the model. An error lists all problems with their positions.
func Compile(m *policy.Model, o Options) (*Set, error) { return evaluator.Compile(m, o) }

// Options are what a policy set needs to know about its surroundings.
//
//	Location    *time.Location    // for conditions on time; nil is the local zone
//	Constraints []constraint.Kind // kinds beyond the built-in ones
//	Sources     []string          // the names that context.NAME may use
type Options = evaluator.Options

// Set is a compiled policy set.
//
//	Requester(Client) *Requester     // looks a client up
//	Topic(name string) *Topic        // finds a topic's entity, owner and policies
//	Decide(*Request) Decision        // the verdict of the first policy that holds, or a denial
//	Apply(*Request, Decision) Outcome // what that decision lets through
//	Observe(*Message, *constraint.State) // once for each accepted write, so that averages have its readings
//	Explain(*Request) Trace          // Decide, with what became of each policy
type Set = evaluator.Set

// Client is what is known about a connection.
//
//	Name     string // the authenticated name; "" is anonymous
//	ClientID string
//	IP       netip.Addr
//	TLS      bool
type Client = evaluator.Client

// Requester is a [Client] together with what a Set says about it. It must not be changed.
//
//	Client
//
//	Purpose(stated string) (purpose string, ok bool) // the one that applies; false if it may not state this one
//	Admin() bool
type Requester = evaluator.Requester

// Topic is a topic name together with what a Set says about it.
//
//	Name() string
//	Owner() string  // "" if nobody owns it
//	Entity() string // "" if it has none, and is denied to everyone
type Topic = evaluator.Topic

// Message is a published message. It remembers its decoded payload and the
// results of constraints, so that all its readers share that work. Once it has
// been used, change it only through Reset, and do not copy it.
//
//	Topic   *Topic
//	Payload []byte
//	QoS     byte
//	Retain  bool
//	Time    time.Time // when it was published
//
//	Reset(t *Topic, payload []byte, qos byte, retain bool, at time.Time)
type Message = evaluator.Message

// Request asks whether a requester may read or write a message.
//
//	Requester *Requester
//	Message   *Message
//	Access    policy.Access
//	Purpose   string            // as stated; "" is the requester's default, if it has one
//	Now       time.Time         // if zero, the time and all context are unknown
//	Context   Context           // if nil, all context is unknown
//	State     *constraint.State // the key for pseudonyms, and what throttles and averages remember
//	Preview   bool              // leaves State as it is
type Request = evaluator.Request

// Context is what conditions know beyond the request: sensors, situations and
// sources. The Store of package sensorstate is one.
//
//	Sensor(topic []byte) (Reading, bool)
//	Window(w *Window, topic []byte, now time.Time) (Stats, bool)
//	Situation(s *Situation, key []byte, now time.Time) Truth
//	Source(name string, now time.Time) (Reading, bool)
type Context = evaluator.Context

// Decision is the answer to a request. The zero value denies.
//
//	Verdict Verdict
//	Reason  Reason
//	Policy  *Policy // the one that decided, or nil
type Decision = evaluator.Decision

// Outcome is a decision together with the message that it lets through.
//
//	Decision
//	constraint.Output // Topic and Payload; empty if the verdict is Denied
//	Err    error      // why constraints withheld the message
//	Common bool       // everyone with the same Decision gets this same Output
type Outcome = evaluator.Outcome

// Policy is a compiled policy. Its methods return zero values for nil, which is
// the Policy of a decision that no policy made.
//
//	Name() string
//	FileOwner() string // whose file defines it; "" for the operator's
//	Priority() int
//	Definition() *policy.Policy
type Policy = evaluator.Policy

// Verdict says how much of a message a requester gets.
type Verdict = evaluator.Verdict

// The verdicts.
const (
	Denied      = evaluator.Denied
	Granted     = evaluator.Granted     // the message as it is
	Constrained = evaluator.Constrained // what Set.Apply makes of it
)

// Reason says which rule gave a verdict. It prints as a phrase, such as "no policy allows it".
type Reason = evaluator.Reason

// The reasons.
const (
	NoPolicy       = evaluator.NoPolicy       // no policy holds
	NoEntity       = evaluator.NoEntity       // the topic belongs to no entity
	SystemTopic    = evaluator.SystemTopic    // clients never write $SYS
	PurposeRefused = evaluator.PurposeRefused // the requester may not state that purpose
	Owner          = evaluator.Owner          // the requester owns the topic
	Thing          = evaluator.Thing          // the requester is one of the entity's things
	AllowPolicy    = evaluator.AllowPolicy    // an allow policy holds
	DenyPolicy     = evaluator.DenyPolicy     // a deny policy holds
	UnknownDeny    = evaluator.UnknownDeny    // a deny policy's condition is unknown
	Withheld       = evaluator.Withheld       // the constraints of an allow policy held the message back
)
