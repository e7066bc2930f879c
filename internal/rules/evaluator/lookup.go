package evaluator

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// shortList is the length up to which trying every policy beats looking them up.
const shortList = 4

// policyList holds policies in the order of their rank.
type policyList struct {
	all []*Policy

	// A long list is also split up, by what the conditions require.
	isSplit   bool
	ending    []*Policy // denies with an end, the latest first: those that have ended cost nothing
	lookups   []*lookup
	unindexed []*Policy
}

// lookup finds the policies that each require one operand to equal some
// constant, as in requester.name == "bob" or topic.room in [1, 2]. It only
// drops those that cannot decide; the rest are still tried in full.
type lookup struct {
	lookupKey
	subject  operand
	byText   map[string][]*Policy
	byNumber map[float64][]*Policy
	denies   []*Policy
	all      []*Policy
}

type lookupKey struct {
	operand string
	numeric bool // the constants are numbers rather than strings
}

type constantKey struct {
	text   string
	number float64
}

func (s *lookup) candidates(e *env) []*Policy {
	if e.open&s.subject.facts != 0 {
		return s.all
	}
	switch v := s.subject.read(e, &e.left); {
	case s.numeric:
		if number, ok := v.float(); ok {
			return s.byNumber[number]
		}
	case v.kind == payload.String:
		return s.byText[v.text]
	case v.kind == payload.Number:
		return s.all // it equals every string that spells it
	}
	return s.denies // the comparison is unknown, which only a deny acts on
}

// requirement is a comparison that must not be false for a policy to decide.
type requirement struct {
	lookupKey
	subject   operand
	constants []constantKey
}

// split files each policy of a long list under the rarest of its requirements.
func (l *policyList) split() {
	if len(l.all) <= shortList {
		return
	}
	l.isSplit = true
	type demand struct {
		lookupKey
		constantKey
	}
	required, popularity := make([][]requirement, len(l.all)), map[demand]int{}
	for i, p := range l.all {
		required[i] = appendRequirements(nil, p.when)
		for _, r := range required[i] {
			popularity[demand{r.lookupKey, r.constants[0]}]++
		}
	}
	lookups := map[lookupKey]*lookup{}
	for i, p := range l.all {
		if p.deny && !p.period.Until.IsZero() {
			l.ending = append(l.ending, p)
			continue
		}
		if len(required[i]) == 0 {
			l.unindexed = append(l.unindexed, p)
			continue
		}
		r := slices.MinFunc(required[i], func(a, b requirement) int {
			return popularity[demand{a.lookupKey, a.constants[0]}] - popularity[demand{b.lookupKey, b.constants[0]}]
		})
		if lookups[r.lookupKey] == nil {
			lookups[r.lookupKey] = &lookup{lookupKey: r.lookupKey, subject: r.subject, byText: map[string][]*Policy{}, byNumber: map[float64][]*Policy{}}
			l.lookups = append(l.lookups, lookups[r.lookupKey])
		}
		lookups[r.lookupKey].add(p, r.constants)
	}
	slices.SortStableFunc(l.ending, func(a, b *Policy) int { return b.period.Until.Compare(a.period.Until) })
}

func (s *lookup) add(p *Policy, constants []constantKey) {
	s.all = append(s.all, p)
	if p.deny {
		s.denies = append(s.denies, p)
	}
	for _, key := range constants {
		if s.numeric {
			s.byNumber[key.number] = append(s.byNumber[key.number], p)
		} else {
			s.byText[key.text] = append(s.byText[key.text], p)
		}
	}
}

func appendRequirements(all []requirement, c *condition) []requirement {
	if c == nil {
		return all
	}
	switch source := c.source.(type) {
	case *policy.Composite:
		if source.Connective == policy.And {
			for _, term := range c.terms {
				all = appendRequirements(all, term)
			}
		}
	case *policy.Comparison:
		subject, other := c.operands[0], c.operands[1]
		if _, reversed := subject.source.(*policy.Literal); reversed && source.Operator == policy.Equal {
			subject, other = other, subject
		}
		if r, ok := requirementOf(subject, source.Operator, other.source); ok {
			all = append(all, r)
		}
	}
	return all
}

func requirementOf(subject operand, op policy.Operator, other policy.Operand) (requirement, bool) {
	_, isField := subject.source.(*policy.Field)
	literal, isLiteral := other.(*policy.Literal)
	if !isField || !isLiteral {
		return requirement{}, false
	}
	var constants []policy.Value
	switch op {
	case policy.Equal:
		constants = []policy.Value{literal.Value}
	case policy.In:
		constants = literal.Value.List
	}
	if len(constants) == 0 {
		return requirement{}, false
	}
	r := requirement{lookupKey: lookupKey{subject.source.String(), constants[0].Kind == policy.Number}, subject: subject}
	for _, c := range constants {
		switch {
		case c.Kind == policy.Number && r.numeric:
			r.constants = append(r.constants, constantKey{number: c.Number})
		case c.Kind == policy.String && !r.numeric:
			r.constants = append(r.constants, constantKey{text: c.Text})
		default:
			return requirement{}, false
		}
	}
	return r, true
}
