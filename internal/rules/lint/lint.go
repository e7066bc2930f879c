// Package lint finds what is valid in a set of policies, but probably not
// what its author meant. It only warns; it never takes part in a decision.
package lint

import (
	"fmt"
	"strings"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/policy"
)

// Check returns the warnings for a model, in order of position.
// tokenAttributes are those that requesters can have without a file that says so.
func Check(m *policy.Model, tokenAttributes ...string) diag.List {
	c := &checker{model: m}
	c.derivations()
	c.hiddenPolicies()
	c.unknownAttributes(tokenAttributes)
	c.unheldPurposes()
	c.narrowerEntities()
	c.idleDenies()
	for _, p := range m.Policies {
		c.locationWithoutKeep(p)
		c.grantByClientID(p)
	}
	return c.warnings.Sorted()
}

type checker struct {
	model    *policy.Model
	warnings diag.List
}

type set = map[string]bool

func (c *checker) warnf(pos policy.Pos, format string, args ...any) {
	warning := c.model.Problem(pos, fmt.Sprintf(format, args...))
	warning.Warning = true
	c.warnings = append(c.warnings, warning)
}

func hasPeriod(p *policy.Policy) bool { return !p.From.Time.IsZero() || !p.Until.Time.IsZero() }

// enumerate joins names for a sentence, and counts those beyond the first few.
func enumerate(names []string) string {
	const shown = 3
	if len(names) > shown+1 {
		names = append(names[:shown:shown], fmt.Sprintf("%d others", len(names)-shown))
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}
