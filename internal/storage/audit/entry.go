package audit

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
)

// Key is what decisions are counted by.
type Key struct {
	Owner, Topic, Requester, Purpose, Policy string

	Access  policy.Access
	Verdict eval.Verdict
	Reason  string

	ExactDuring string
}

// Event is what happened. The spellings are part of the stored format.
type Event string

// The kinds of event.
const (
	Read         Event = "read"
	Write        Event = "write"
	PolicyChange Event = "policy_change"
	History      Event = "history" // a query for the past
	Look         Event = "look"    // at the list of what the owner shares with the requester
	Export       Event = "export"
	Erasure      Event = "erasure" // its Topic is the filter
)

// Outcome is how a read or write ended. The spellings are part of the stored format.
type Outcome string

// The outcomes.
const (
	Granted     Outcome = "granted"
	Constrained Outcome = "constrained"
	Denied      Outcome = "denied"
)

// Subject is what an Entry counts.
type Subject struct {
	Event Event  `json:"event"`
	Owner string `json:"owner,omitempty"`
	// Topic is empty when the entry stands for many topics.
	Topic     string  `json:"topic,omitempty"`
	Requester string  `json:"requester,omitempty"`
	Purpose   string  `json:"purpose,omitempty"`
	Policy    string  `json:"policy,omitempty"`
	Outcome   Outcome `json:"outcome,omitempty"`
	Reason    string  `json:"reason,omitempty"`
	Revision  string  `json:"revision,omitempty"`
	// ExactDuring names the situations under which exact values were read, as in "emergency or alarm".
	ExactDuring string `json:"exact_during,omitempty"`
}

// Entry says how often something happened between two times.
type Entry struct {
	Subject
	Count uint64    `json:"count"`
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
}

func (e *Entry) absorb(other Entry) {
	e.Count += other.Count
	if other.First.Before(e.First) {
		e.First = other.First
	}
	if other.Last.After(e.Last) {
		e.Last = other.Last
	}
}

func (k Key) subject() Subject {
	s := Subject{
		Event: Read, Owner: k.Owner, Topic: k.Topic, Requester: k.Requester,
		Purpose: k.Purpose, Policy: k.Policy, Outcome: Denied, Reason: k.Reason, ExactDuring: k.ExactDuring,
	}
	switch k.Access {
	case policy.Write:
		s.Event = Write
	case policy.History:
		s.Event = History
	}
	switch k.Verdict {
	case eval.Granted:
		s.Outcome = Granted
	case eval.Constrained:
		s.Outcome = Constrained
	}
	return s
}

// An account is the party that a row is charged to: whoever is able to make
// more rows like it. A write into someone else's topics is up to the writer,
// who can invent topics and even owners. A read needs a topic that exists, so
// it goes to the owner. Refusals have accounts of their own, so that they never
// displace the record of what was really shared.
type account struct {
	name    string
	writer  bool
	refused bool
}

func (s *Subject) account() account {
	if s.Event == Write && (s.Requester != s.Owner || s.Owner == "") {
		return account{name: s.Requester, writer: true, refused: s.Outcome == Denied}
	}
	return account{name: s.Owner, refused: s.Outcome == Denied}
}

// isStranger reports whether a is that of an owner who may have been invented.
func (a account) isStranger(canLogIn func(string) bool) bool {
	return canLogIn != nil && !a.writer && a.name != "" && !canLogIn(a.name)
}

// merged drops the parts of s that a client can vary without end.
func (s Subject) merged(keepOwner bool) Subject {
	s.Topic, s.Purpose, s.Revision = "", "", ""
	if s.Event == PolicyChange {
		s.Policy, s.Reason = "", ""
	}
	if !keepOwner {
		s.Owner = ""
	}
	return s
}

const (
	maxTopicBytes  = 512
	maxTextBytes   = 160
	maxChangeBytes = 1024
)

func (s Subject) clipped() Subject {
	s.Topic = clip(s.Topic, maxTopicBytes)
	for _, text := range []*string{&s.Owner, &s.Requester, &s.Purpose, &s.Policy, &s.ExactDuring} {
		*text = clip(*text, maxTextBytes)
	}
	if s.Event == PolicyChange {
		s.Reason = clip(s.Reason, maxChangeBytes)
	} else {
		s.Reason = clip(s.Reason, maxTextBytes)
	}
	return s
}

// clip shortens a long text. The hash keeps two long names apart, and the
// result is longer than any text that is kept whole, so it equals none.
func clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	sum := sha256.Sum256([]byte(text))
	return strings.ToValidUTF8(text[:limit], "") + "…" + hex.EncodeToString(sum[:16])
}
