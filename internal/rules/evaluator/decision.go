package evaluator

// Decision is the answer to a request. The zero value denies.
type Decision struct {
	Verdict Verdict
	Reason  Reason
	Policy  *Policy // the one that decided, or nil
}

// Verdict says how much of a message a requester gets.
type Verdict uint8

// The verdicts.
const (
	Denied      Verdict = iota
	Granted             // the message as it is
	Constrained         // what [Set.Apply] makes of it
)

// String returns "denied", "granted" or "constrained".
func (v Verdict) String() string {
	switch v {
	case Granted:
		return "granted"
	case Constrained:
		return "constrained"
	default:
		return "denied"
	}
}

// Reason says which rule gave a verdict.
type Reason uint8

// The reasons.
const (
	NoPolicy       Reason = iota // no policy holds
	NoEntity                     // the topic belongs to no entity
	SystemTopic                  // clients never write $SYS, but for a bridge's state
	PurposeRefused               // the requester may not state that purpose
	Owner                        // the requester owns the topic
	Thing                        // the requester is one of the entity's things
	AllowPolicy                  // an allow policy holds
	DenyPolicy                   // a deny policy holds
	UnknownDeny                  // a deny policy's condition is unknown
	Withheld                     // the constraints of an allow policy held the message back
	OutsideDevice                // the topic is not among those of a device's login, or no longer its owner's
	DeniedThen                   // a deny policy held when the message was published
	Indivisible                  // not every kind of data in the message is granted in full, and they cannot be separated
)

var reasons = [...]string{
	NoPolicy:       "no policy allows it",
	NoEntity:       "the topic belongs to no entity",
	SystemTopic:    "clients cannot write $SYS",
	PurposeRefused: "the purpose is not listed for the requester",
	Owner:          "the requester is the owner",
	Thing:          "the requester is one of the entity's things",
	AllowPolicy:    "a policy allows it",
	DenyPolicy:     "a policy denies it",
	UnknownDeny:    "a policy that denies cannot be ruled out",
	Withheld:       "a constraint withheld it",
	OutsideDevice:  "the topic was not given to this device",
	DeniedThen:     "a policy denied it when it was published",
	Indivisible:    "its kinds of data cannot be separated, and not all are granted in full",
}

// String returns the reason as a phrase, such as "no policy allows it".
func (r Reason) String() string {
	if int(r) >= len(reasons) {
		return "unknown reason"
	}
	return reasons[r]
}
