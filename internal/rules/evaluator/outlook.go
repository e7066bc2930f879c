package evaluator

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// Outlook is the set of values that a condition can take while some facts are open.
// Each comparison is judged by itself, so "x > 1 and x < 1" counts as possible.
type Outlook uint8

const anyTruth Outlook = 1<<Unknown | 1<<False | 1<<True

func only(t Truth) Outlook { return 1 << t }

// CanBe reports whether the condition can take this value.
func (o Outlook) CanBe(t Truth) bool { return o&only(t) != 0 }

// inFavour returns the value that is best for the requester, in a deny or in a grant.
func (o Outlook) inFavour(deny bool) Truth {
	switch best := truthOf(!deny); {
	case o.CanBe(best):
		return best
	case o.CanBe(best.not()):
		return best.not()
	default:
		return Unknown
	}
}

func (o Outlook) join(other Outlook, connect func(a, b Truth) Truth) (joined Outlook) {
	for a := range True + 1 {
		for b := range True + 1 {
			if o.CanBe(a) && other.CanBe(b) {
				joined |= only(connect(a, b))
			}
		}
	}
	return joined
}

// outlook answers "could this hold?". What reads no open fact is evaluated as in
// any decision. c may be nil.
func (c *condition) outlook(e *env) Outlook {
	if c == nil {
		return only(True)
	}
	if composite, ok := c.source.(*policy.Composite); ok {
		return c.outlookOfTerms(composite.Connective, e)
	}
	if e.open&Name != 0 && c.asksForKnownName(e) {
		return only(c.holds(e))
	}
	isOpen := c.situation != nil && e.open&Readings != 0
	for i := range c.operands {
		isOpen = isOpen || c.operands[i].isOpen(e)
	}
	if !isOpen {
		return only(c.holds(e))
	}
	for i := range c.operands {
		if o := &c.operands[i]; !o.isOpen(e) && o.read(e, &e.left).kind == payload.Missing {
			return only(Unknown) // whatever the other side is
		}
	}
	return anyTruth
}

// asksForKnownName reports whether c is like requester.name == "bob", or sets that name against the owner's.
func (c *condition) asksForKnownName(e *env) bool {
	comparison, ok := c.source.(*policy.Comparison)
	if !ok || !slices.Contains([]policy.Operator{policy.Equal, policy.NotEqual, policy.In, policy.NotIn}, comparison.Operator) {
		return false
	}
	for i, name := range c.operands {
		if _, isField := name.source.(*policy.Field); isField && name.facts == Name {
			other := &c.operands[1-i]
			_, isLiteral := other.source.(*policy.Literal)
			return isLiteral || !other.isOpen(e) && other.read(e, &e.left).text == e.topic.owner
		}
	}
	return false
}

func (c *condition) outlookOfTerms(connective policy.Connective, e *env) Outlook {
	result, connect := c.terms[0].outlook(e), Truth.and
	switch connective {
	case policy.Not:
		return result.join(result, func(a, _ Truth) Truth { return a.not() })
	case policy.Or:
		connect = Truth.or
	}
	for _, term := range c.terms[1:] {
		result = result.join(term.outlook(e), connect)
	}
	return result
}

func (o *operand) isOpen(e *env) bool {
	if e.open&o.facts == 0 {
		return e.open&Unnamed != 0 && o.facts&topicFacts != 0 && o.readsAnyLevel(e)
	}
	if f, ok := o.source.(*policy.Field); ok && f.Root == policy.RootTopic {
		_, known := e.topic.level(f.Name, false) // an Analyzer knows the variable that is the owner
		return !known
	} else if ok && o.facts == Claims {
		return e.requester.mayClaim(f.Name)
	}
	return true
}

func (o *operand) readsAnyLevel(e *env) bool {
	if f, ok := o.source.(*policy.Field); ok && f.Root == policy.RootTopic {
		return e.topic.variable(f.Name, false) == AnyLevel || e.topic.variable(f.Name, true) == AnyLevel
	}
	return e.hasAnyLevel()
}

func (e *env) hasAnyLevel() bool { return strings.Contains(e.topic.name, AnyLevel) }

// outlook is that of the whole policy: its purposes, topics, period and condition.
func (p *Policy) outlook(e *env) Outlook {
	result := p.purposeOutlook(e).join(p.topicOutlook(e), Truth.and).join(p.periodOutlook(e), Truth.and)
	if result == only(False) {
		return result
	}
	return result.join(p.when.outlook(e), Truth.and)
}

var perhaps = only(True) | only(False)

func (p *Policy) purposeOutlook(e *env) Outlook {
	isNested := func(purpose string) bool { return policy.PurposeCovers(e.purpose, purpose) }
	if !p.coversPurpose(e.purpose) && e.open&Purpose != 0 && slices.ContainsFunc(p.purposes, isNested) {
		return perhaps // whoever holds research may state research/cardiology
	}
	return only(truthOf(p.coversPurpose(e.purpose)))
}

func (p *Policy) topicOutlook(e *env) Outlook {
	switch {
	case !p.coversTopic(e):
		return only(False)
	case p.topics != nil && e.open&Unnamed != 0 && e.hasAnyLevel() && !matchesAsItIs(p.topics, e):
		return perhaps
	case p.topics == nil || e.open&Connection == 0:
		return only(True)
	case slices.ContainsFunc(p.topics, func(f filter) bool { return f.byID == 0 && f.matches(e) }):
		return only(True)
	default:
		return perhaps
	}
}

func matchesAsItIs(filters []filter, e *env) bool {
	e.open &^= Unnamed
	defer func() { e.open |= Unnamed }()
	return matchesAny(filters, e)
}

func (p *Policy) periodOutlook(e *env) Outlook {
	result := only(p.inForce(e))
	if e.open&Future != 0 && !p.period.HasEnded(e.clock()) && (e.clock().Before(p.period.From) || !p.period.Until.IsZero()) {
		result = perhaps
	}
	switch {
	case e.access != policy.History || p.deny:
		return result
	case e.open&Content != 0: // the message's age
		return result.join(perhaps, Truth.and)
	default:
		return result.join(only(truthOf(p.reachesBack(e))), Truth.and)
	}
}
