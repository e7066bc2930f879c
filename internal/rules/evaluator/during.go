package evaluator

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// IsExact reports whether a policy changes none of the values that it lets through.
func IsExact(p *policy.Policy) bool {
	return !slices.ContainsFunc(p.Constraints, func(c policy.Constraint) bool {
		return !slices.Contains([]string{"keep", "drop", "throttle", "range", "zone"}, c.Kind)
	})
}

// ExactDuring names the situations without which a decision would not give exact
// values, as in "emergency" or "emergency or alarm". It is "" for all other decisions.
func ExactDuring(d Decision) string {
	if d.Verdict == Denied || d.Policy == nil {
		return ""
	}
	return d.Policy.exactDuring
}

// neededSituations spells those that must be on for a condition to hold. c may be nil.
func neededSituations(c policy.Condition) string {
	if ref, ok := c.(*policy.SituationRef); ok {
		return ref.Name
	}
	group, ok := c.(*policy.Composite)
	if !ok || group.Connective == policy.Not {
		return ""
	}
	var needed []string
	for _, term := range group.Terms {
		if names := neededSituations(term); names == "" && group.Connective == policy.Or {
			return ""
		} else if names != "" && !slices.Contains(needed, names) {
			needed = append(needed, names)
		}
	}
	return strings.Join(needed, " "+string(group.Connective)+" ")
}
