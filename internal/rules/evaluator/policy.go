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
	if p == nil || p.chain == nil {
		return ""
	}
	return p.chain.ID()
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
	if !p.coversPurpose(e.purpose) || !p.coversTopic(e) {
		return Decision{}, false
	}
	holds := True
	if p.holds != nil {
		holds = p.holds(e)
	}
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

func (p *Policy) coversPurpose(purpose string) bool {
	return len(p.purposes) == 0 || covers(p.purposes, purpose)
}

func (p *Policy) coversTopic(e *env) bool {
	return p.topics == nil || matchesAny(p.topics, e)
}

// outranksOwners reports whether p comes before every grant in an owner's file.
func (p *Policy) outranksOwners() bool {
	return p.source.Priority > policy.MaxOwnerPriority || p.source.Priority == policy.MaxOwnerPriority && p.deny
}

// inOrderTried sorts by priority, highest first; on a tie, deny first, and then
// in the order written.
func inOrderTried(written []*policy.Policy) []*policy.Policy {
	allows := func(p *policy.Policy) int {
		if p.Deny {
			return 0
		}
		return 1
	}
	return slices.SortedStableFunc(slices.Values(written), func(a, b *policy.Policy) int {
		return cmp.Or(cmp.Compare(b.Priority, a.Priority), cmp.Compare(allows(a), allows(b)))
	})
}
