// Package policy is the domain model of mqttguard, and reads it from policy
// files.
//
// An [Entity] is a set of topics with one owner. A [Policy] lets a
// [Requester] read or write other people's entities while its [Condition]
// holds, perhaps under constraints. A [Situation] is a named condition on
// sensor readings that has a state over time.
//
// [Load] and [Parse] check everything that the files alone can show,
// including the limits on owners' files. The parameters of constraints and the
// names of context sources are checked by package eval, which also decides.
//
// A Model is not changed after loading, and must not be changed by its users.
package policy

import (
	"net/netip"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// Pos is a place in a policy file: its File, Line and Column.
type Pos = diag.Pos

// Model is the content of a set of policy files. Every list is in the order
// written, with files ordered by path.
type Model struct {
	Requesters  []*Requester
	Entities    []*Entity
	Situations  []*Situation
	Policies    []*Policy
	Derivations []*Derivation
	Tests       []*Test

	lines     map[string][]string // by file
	ownership ownership
}

// Problem returns an error at pos, with its source line.
func (m *Model) Problem(pos Pos, message string) diag.Problem {
	p := diag.Problem{Pos: pos, Message: message}
	if lines := m.lines[pos.File]; pos.Line >= 1 && pos.Line <= len(lines) {
		p.Source = lines[pos.Line-1]
	}
	return p
}

// WithoutOwners returns the part of the model that the operator wrote. It is
// complete: nothing in it refers to an owner's file.
func (m *Model) WithoutOwners() *Model {
	operators := *m
	operators.Entities = writtenBy("", m.Entities)
	operators.Situations = writtenBy("", m.Situations)
	operators.Policies = writtenBy("", m.Policies)
	operators.Derivations = writtenBy("", m.Derivations)
	return &operators
}

func writtenBy[T language.HasItem](owner string, all []T) []T {
	var items []T
	for _, x := range all {
		if language.ItemOf(x).FileOwner == owner {
			items = append(items, x)
		}
	}
	return items
}

// Item is what all the things in a policy file have in common.
//
//	Name        string // unique among the items of one kind and FileOwner
//	Description string
//	Pos         Pos
//	FileOwner   string // whose file defines it; "" for the operator's
type Item = language.Item

// Access is what a requester does with a topic.
type Access uint8

// The kinds of access.
const (
	Read Access = iota
	Write
	History // to read what was published in the past
)

func (a Access) String() string {
	switch a {
	case Write:
		return "write"
	case History:
		return "history"
	default:
		return "read"
	}
}

// Requester describes a name that clients log in with.
type Requester struct {
	Item
	Kind       string // "user", "application" or "thing"
	Admin      bool
	Attributes map[string]Value
	Purposes   []string // nested ones are spelled with "/"
}

// Entity is a set of topics, and says who owns each of them.
type Entity struct {
	Item
	Topics     []Pattern
	Owner      Template // empty for "owner: null"
	Things     []Template
	Data       string // the kind of data, or ""
	Attributes map[string]Value
	MaxAge     time.Duration // 0: readings do not go stale
	History    bool
	Format     string // "json", "cbor", "text", "binary", "senml", "ha-discovery", or "" to detect it
	Pattern    string // names the parts of a text payload, as "{lat},{lon}" does; or ""

	// Fields names the other kinds of data inside its messages, each with its
	// dotted paths. All fields that it leaves out are of the kind Data.
	Fields map[string][]string

	// Enclosing is set for an entity in an owner's file: it is the operator's
	// entity that all its topics would otherwise belong to. Data, Fields, MaxAge,
	// History, Format and Pattern are filled in from there where the file leaves them out.
	Enclosing *Entity
}

// Situation is a named condition on context, with one state for each value of its variables.
//
//	Item
//	When      Condition
//	For, Hold time.Duration
//	Variables []string // of its sensor topics, and of the situations that it reads
type Situation = language.Situation

// Condition is a tree that is true, false or unknown. It prints as a file would spell it.
type Condition = language.Condition

// Pattern is an MQTT topic filter whose levels may hold {variables}. It prints
// as a file would spell it.
//
//	Levels []Level
//	Pos    Pos
//
//	Filter() string      // with "+" for each variable
//	Variables() []string
type Pattern = language.Pattern

// Template is text with variables in it, such as "{user}-watch". It prints as a file would spell it.
//
//	Variables() []string
//	Expand(value func(variable string) (string, bool)) (string, bool) // false if a variable has no value
type Template = language.Template

// Value is an attribute, or a constant in a condition. It prints as a file would spell it.
//
//	Kind   ValueKind // Null, Bool, Number, String, List or Object
//	Bool   bool
//	Number float64
//	Text   string // a String; or a Number as JSON spells it
//	List   []Value
//	Object map[string]Value
type Value = language.Value

// Policy allows or denies access to entities.
type Policy struct {
	Item
	Deny        bool
	Priority    int
	Data        []string
	Entities    []*Entity
	Topics      []Pattern // if any, the topic must match one; they may use {requester} and {client_id}
	Access      []Access  // never empty
	Purposes    []string  // empty: any purpose, or none
	When        Condition // nil: always
	Constraints []Constraint

	From, Until Moment        // it counts only in this period; a zero one leaves that end open
	Lookback    time.Duration // how far back a grant of History reaches; 0 is a day

	// Covered is what Data and Entities stood for when the console saved an owner's deny.
	Covered []language.Coverage
}

// PurposeCovers reports whether purpose is broad, or is nested inside it.
func PurposeCovers(broad, purpose string) bool {
	rest, ok := strings.CutPrefix(purpose, broad)
	return ok && (rest == "" || rest[0] == '/')
}

// Constraint is one step that filters or modifies a message.
type Constraint struct {
	Kind   string
	Params []byte // compact JSON, with keys sorted and numbers as spelled
	Pos    Pos
	Keys   map[string]Pos // where each key of Params stands
}

// Derivation says that whoever reads all the kinds of data in From can work out Reveals.
type Derivation struct {
	Item    // has no name
	From    []string
	Reveals string
}

// Test is a request, its circumstances and the decision that it should get.
type Test struct {
	Item
	Requester  string // "": anonymous
	ClientID   string
	IP         netip.Addr
	TLS        bool
	Token      map[string]Value // the attributes that a token gives; nil without one
	Topic      string
	Access     Access
	Purpose    string
	At         time.Time     // zero if not given
	Age        time.Duration // of the message
	Payload    []byte        // text as written, anything else as JSON; nil if not given
	QoS        byte
	Retain     bool
	Sensors    map[string][]byte // payloads by topic
	Context    map[string][]byte // payloads by name of source
	Situations map[string]bool
	Expect     Expectation
}

// Expectation is the result that a Test asks for.
type Expectation struct {
	Pos      Pos
	Decision string // "granted", "constrained" or "denied"
	Policy   string // "": any
	Payload  []byte // nil: any
}
