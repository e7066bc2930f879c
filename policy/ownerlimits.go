package policy

import (
	"regexp/syntax"
	"strings"

	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// What one owner's files may cost the broker, all of them together.
const (
	maxOwnerBytes       = 256 << 10 // with aliases written out
	maxOwnerEntities    = 500
	maxOwnerPolicies    = 500
	maxOwnerSituations  = 100
	maxOwnerDerivations = 100
	maxOwnerWindows     = 50
	maxOwnerReadables   = 20 // each is a decision of its own
	maxOwnerComparisons = 5000
	maxOwnerConstraints = 16  // in one policy
	maxOwnerRegexp      = 200 // compiled steps; matching costs this much for each byte
)

// A stop is a deny with "from", and gets an "until" when it is lifted. Each brings its
// own allowance, so that a full file still takes a stop, and stops crowd out nothing.
const (
	maxEndingDenies       = 2000
	endingDenyBytes       = 512
	endingDenyComparisons = 4

	maxOwnerFileBytes = maxOwnerBytes + maxEndingDenies*endingDenyBytes
)

// usage counts what an owner has defined so far.
type usage struct {
	bytes, entities, policies, situations, derivations int
	windows, comparisons, readables                    int
	endingDenies                                       int
}

// spend adds to a count, and reports the step that takes it over its limit.
func (l *loader) spend(pos Pos, count *int, amount, limit int, what string) bool {
	before := *count
	*count += amount
	if before <= limit && *count > limit {
		l.errorf(pos, "an owner's files hold at most %d %s", limit, what)
	}
	return *count <= limit
}

// limitSize is checked before a file's items are read, so that a large one costs little.
func (f *fileLoader) limitSize(start Pos, bytes int, documents []documentYAML) bool {
	used := &f.scope.used
	for _, d := range documents {
		used.allowFor(d.Policies)
	}
	ok := f.spend(start, &used.bytes, bytes, maxOwnerBytes, "bytes, with aliases written out")
	count := func(section *node, total *int, limit int, what string) {
		if section != nil {
			ok = f.spend(section.Pos, total, len(section.Pairs)+len(section.Items), limit, what) && ok
		}
	}
	for _, d := range documents {
		count(d.Entities, &used.entities, maxOwnerEntities, "entities")
		count(d.Policies, &used.policies, maxOwnerPolicies, "policies")
		count(d.Situations, &used.situations, maxOwnerSituations, "situations")
		count(d.Derivations, &used.derivations, maxOwnerDerivations, "derivations")
	}
	return ok
}

// allowFor credits the allowance of each deny with a period in a section of policies.
func (u *usage) allowFor(policies *node) {
	if policies == nil {
		return
	}
	for _, pair := range policies.Pairs {
		effect, hasPeriod := pair.Value.Get("effect"), pair.Value.Get("from") != nil || pair.Value.Get("until") != nil
		if effect != nil && strings.EqualFold(effect.Text, "deny") && hasPeriod && u.endingDenies < maxEndingDenies {
			u.endingDenies++
			u.policies--
			u.bytes -= endingDenyBytes
			u.comparisons -= endingDenyComparisons
			if pair.Value.Get("covered") != nil {
				u.bytes -= language.MaxCoverage
			}
		}
	}
}

func (l *loader) limitPolicy(p *Policy) {
	if len(p.Constraints) > maxOwnerConstraints {
		l.errorf(p.Constraints[maxOwnerConstraints].Pos, "an owner's policy has at most %d constraints", maxOwnerConstraints)
	}
}

func (l *loader) limitCondition(owner string, c Condition) {
	used := &l.scopes[owner].used
	for term := range Conditions(c) {
		switch term := term.(type) {
		case *SituationRef:
			l.spend(term.Pos, &used.comparisons, 1, maxOwnerComparisons, "comparisons")
		case *Check:
			l.spend(term.Pos, &used.comparisons, 1, maxOwnerComparisons, "comparisons")
		case *Comparison:
			l.spend(term.Pos, &used.comparisons, 1, maxOwnerComparisons, "comparisons")
			if pattern, ok := term.Right.(*Literal); ok && term.Operator == Matches && !isSmallRegexp(pattern.Value.Text) {
				l.errorf(pattern.Pos, "this regular expression is too large for an owner's file; use in, contains or startsWith")
			}
		}
	}
	for o := range Operands(c) {
		if w, ok := o.(*Window); ok {
			l.spend(w.Pos, &used.windows, 1, maxOwnerWindows, "windows (mean, min, max and count)")
		} else if language.IsReadable(o) {
			l.spend(o.(*Call).Pos, &used.readables, 1, maxOwnerReadables, "calls of readable")
		}
	}
}

func isSmallRegexp(text string) bool {
	parsed, err := syntax.Parse(text, syntax.Perl)
	return err == nil && regexpSteps(parsed) <= maxOwnerRegexp
}

// regexpSteps estimates the size of the compiled form, which is too costly to make just to find out.
func regexpSteps(re *syntax.Regexp) int {
	steps := 0
	for _, sub := range re.Sub {
		steps += regexpSteps(sub)
	}
	switch re.Op {
	case syntax.OpLiteral:
		return len(re.Rune)
	case syntax.OpRepeat:
		return steps * max(re.Min, re.Max, 1)
	default:
		return steps + 1
	}
}
