// Package stored describes what a retained message, a queued one and a latest value
// remember of where they came from. The guard judges them by it on their way out.
package stored

import (
	"cmp"
	"net/netip"
	"time"
	"unique"

	"github.com/fxamacker/cbor/v2"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/fair"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// Message is a message that outlives its publication. It never changes.
type Message struct {
	*mqtt.Message
	Origin
}

// Origin is where a message came from. The zero value means "not known", as for
// all that data format 1 stored.
type Origin struct {
	Owner  string // of the topic at that time; "" if it had none
	Writer Writer

	// Cleared is set for an empty retained message: the payload of the one that it
	// cleared, with which it is decided.
	Cleared string
}

// User returns who is charged for keeping the message: its writer, so that no one
// can use up another's share. A thing or a trusted source acts for the topic's owner.
func (o Origin) User() string {
	if o.Writer != "" {
		if a, err := o.Writer.Author(); err == nil {
			return a.User(o.Owner)
		}
	}
	return cmp.Or(o.Owner, fair.Nobody)
}

// Write is what [Values] needs to know of an accepted write, beside the message.
type Write struct {
	Writer  Writer
	User    string // who is charged for it
	Expires time.Time
	// Retained says that it is among the [RetainedValues]. No second copy is kept of
	// it then, unless a condition reads it or its topic has history.
	Retained bool
	Withheld bool // from conditions, as by [Values.Withhold]
}

// Place is where [Values] keeps one topic. Passing it with the topic's next write saves a look-up.
type Place interface{ IsPlace() }

// RetainedValues offers take the retained messages that no later write has followed, if
// they are wanted. A message cannot be replaced or cleared while take runs.
type RetainedValues func(wanted func(topic string, at time.Time) bool, take func(m Message, withheld bool))

// Values holds the latest value of each topic. It applies no rule.
type Values interface {
	// Update takes in an accepted write, and copies what it keeps. The place may be nil.
	Update(at Place, m *eval.Message, w Write) Place
	// UseRetained copies the values that the policies need, now and whenever those change.
	UseRetained(RetainedValues)
	// Adopt copies a retained value that is about to be replaced without a write.
	Adopt(m Message, withheld bool)
	// Situation is that of [eval.Context], and charges the user for a state that it has to add.
	Situation(user string, s *eval.Situation, key []byte, now time.Time) eval.Truth
	// WithholdAll judges each value that conditions read and that has a writer. Those that
	// withholds picks are unknown to conditions until they are written or judged again.
	// It runs under a lock, and must not keep the message.
	WithholdAll(withholds func(Message) bool)
	// Withhold is WithholdAll for one topic.
	Withhold(topic string, withholds func(Message) bool)
	// Save puts all values on disk now.
	Save() error
	// Latest returns a copy of a topic's value.
	Latest(topic string) (Message, bool)
	// Topics lists, in no order, the topics that have a value and whose owner fits.
	// ownerFits runs under a lock.
	Topics(ownerFits func(owner string) bool) []string
	// Erase forgets an owner's values up to a time on the topics that match, with their
	// windows and the state of the situations that they fed. It returns once that is on disk.
	Erase(owner string, matches func(topic string) bool, until time.Time) error
}

// Writer is an [Author] in the form that goes to disk. All messages of one client
// share its memory. It is empty if the author is unknown or trusted.
type Writer string

// Author is who wrote a message, with what it takes to decide that write again.
// Released field numbers are never reused.
type Author struct {
	Name     string     `cbor:"1,keyasint,omitempty"`
	Login    string     `cbor:"2,keyasint,omitempty"`
	Purpose  string     `cbor:"3,keyasint,omitempty"`
	ClientID string     `cbor:"4,keyasint,omitempty"`
	IP       netip.Addr `cbor:"5,keyasint,omitzero"`
	TLS      bool       `cbor:"6,keyasint,omitempty"`
	Topic    string     `cbor:"7,keyasint,omitempty"` // as written, if a constraint changed it
	IsThing  bool       `cbor:"8,keyasint,omitempty"` // it wrote as a thing or a device of the topic's owner
}

// User is [Origin.User] for a message on a topic of this owner.
func (a Author) User(owner string) string { return User(a.Name, a.IsThing, owner) }

// User is [Author.User] without the rest of an Author.
func User(writer string, isThing bool, owner string) string {
	if isThing && owner != "" {
		return owner
	}
	return writer
}

// decoder takes names and client ids as they came, even if they are not UTF-8.
var decoder, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()

// Writer encodes the author. The result is never empty.
func (a Author) Writer() Writer {
	data, err := cbor.Marshal(a)
	if err != nil {
		panic(err) // an Author holds nothing that CBOR cannot
	}
	return Writer(data)
}

// Author decodes a writer that is not empty.
func (w Writer) Author() (Author, error) {
	var a Author
	err := decoder.Unmarshal([]byte(w), &a)
	return a, err
}

// LoadWriter returns a writer that was read from disk. Equal ones share memory.
func LoadWriter(data []byte) Writer { return unique.Make(Writer(data)).Value() }
