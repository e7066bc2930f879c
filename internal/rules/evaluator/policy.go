package evaluator

import (
	"cmp"
	"slices"

	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/policy"
)

// Policy is a compiled policy. Its methods return zero values for nil, which
// is the Policy of a decision that no policy made.
type Policy struct {
	rank     int // its place in the order in which policies are tried
	deny     bool
	purposes []string
	topics   []filter         // nil if the index alone settles whether the topic fits
	holds    func(*env) Truth // nil: always
	chain    *constraint.Chain
	when     *condition
	source   *policy.Policy
	mix      *mix // set if it only stands for the grants of several kinds of data
	period   Period

	exactDuring string // see ExactDuring
}

// Name returns the policy's name, which is unique only together with FileOwner.
func (p *Policy) Name() string {
	if p == nil {
		return ""
	}
	return p.source.Name
}

// FileOwner returns whose file defines the policy, or "" for the operator's.
func (p *Policy) FileOwner() string {
	if p == nil {
		return ""
	}
	return p.source.FileOwner
}

// Priority returns the policy's priority.
func (p *Policy) Priority() int {
	if p == nil {
		return 0
	}
	return p.source.Priority
}

// ConstraintsID is equal for equal constraints, across reloads and restarts.
// It is "" if there are none.
func (p *Policy) ConstraintsID() string {
	switch {
	case p != nil && p.mix != nil:
		return p.mix.id
	case p != nil && p.chain != nil:
		return p.chain.ID()
	default:
		return ""
	}
}

// PeriodsOf returns the lengths of time that a policy's constraints work with. p may be nil.
func PeriodsOf(p *Policy) constraint.Periods {
	if p == nil {
		return constraint.Periods{}
	}
	return constraint.PeriodsOf(p.chain)
}

// perRequester reports whether what the constraints leave depends on who asks. p may be nil.
func (p *Policy) perRequester() bool {
	if p != nil && p.mix != nil {
		return p.mix.perRequester
	}
	return p != nil && p.chain != nil && p.chain.PerRequester()
}

// Definition returns the policy as it was loaded.
func (p *Policy) Definition() *policy.Policy {
	if p == nil {
		return nil
	}
	return p.source
}

// try returns the policy's decision, or false if it leaves that to later policies.
func (p *Policy) try(e *env) (Decision, bool) {
	switch {
	case e.open != 0:
		return p.decision(p.outlook(e).inFavour(p.deny))
	case !p.coversPurpose(e.purpose) || !p.coversTopic(e) || e.onlyDenies && !p.deny:
		return Decision{}, false
	case p.holds == nil:
		return p.decision(True)
	default:
		return p.decision(p.holds(e))
	}
}

func (p *Policy) decision(holds Truth) (Decision, bool) {
	switch {
	case p.deny && holds == True:
		return Decision{Denied, DenyPolicy, p}, true
	case p.deny && holds == Unknown:
		return Decision{Denied, UnknownDeny, p}, true
	case holds != True:
		return Decision{}, false
	case p.chain != nil:
		return Decision{Constrained, AllowPolicy, p}, true
	default:
		return Decision{Granted, AllowPolicy, p}, true
	}
}

func (p *Policy) isFor(access policy.Access) bool { return IsFor(p.source, access) }

// IsFor reports whether a policy is about a kind of access. A deny of read is about history too.
func IsFor(p *policy.Policy, access policy.Access) bool {
	return slices.Contains(p.Access, access) || p.Deny && access == policy.History && slices.Contains(p.Access, policy.Read)
}

func (p *Policy) coversPurpose(purpose string) bool {
	return len(p.purposes) == 0 || covers(p.purposes, purpose)
}

func (p *Policy) coversTopic(e *env) bool {
	return p.topics == nil || matchesAny(p.topics, e)
}

// outranksOwners reports whether p is the operator's, and comes before every grant in an owner's file. p may be nil.
func (p *Policy) outranksOwners() bool {
	return p.Priority() > policy.MaxOwnerPriority || p.Priority() == policy.MaxOwnerPriority && p.deny && p.FileOwner() == ""
}

// TriedBefore reports whether p is tried before q. Both are of one Set, and not nil.
func TriedBefore(p, q *Policy) bool { return p.rank < q.rank }

// InOrderTried sorts by priority, highest first. On a tie denies come first, then
// an owner's policies before the operator's, and then the order written counts.
func InOrderTried(written []*policy.Policy) []*policy.Policy {
	trueFirst := func(a, b bool) int { return cmp.Compare(truthOf(b), truthOf(a)) }
	return slices.SortedStableFunc(slices.Values(written), func(a, b *policy.Policy) int {
		return cmp.Or(cmp.Compare(b.Priority, a.Priority), trueFirst(a.Deny, b.Deny), trueFirst(a.FileOwner != "", b.FileOwner != ""))
	})
}
