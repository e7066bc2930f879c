package ruleset

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
	"github.com/mqttguard/mqttguard/policy"
)

// maxCauses is how many policies the one-line account of a failure mentions.
const maxCauses = 3

// causeOf says what became of the policies that bear on a failed test: the one
// that decided, and those that could have given the expected decision.
func causeOf(r *explain.Report, want policy.Expectation) string {
	var causes []string
	for _, p := range r.Policies {
		expected := p.Name == want.Policy
		if want.Policy == "" && r.Decision != want.Decision {
			expected = (p.Effect == "deny") == (want.Decision == "denied") && p.Result != eval.StepOtherAccess
		}
		decides := p.Result == eval.StepDecides && p.When != nil
		if !decides && (!expected || p.Result == eval.StepDecides) {
			continue
		}
		if len(causes) == maxCauses {
			return strings.Join(append(causes, "and so on"), "; ")
		}
		cause := fmt.Sprintf("%q %s", p.Name, p.Result)
		if p.When != nil {
			cause += ", as " + account(*p.When)
		}
		causes = append(causes, cause)
	}
	if len(causes) == 0 && want.Policy != "" && r.Policy != want.Policy && (r.Policy != "" || r.Reason == eval.NoPolicy.String()) {
		return fmt.Sprintf("%q does not cover this topic", want.Policy)
	}
	return strings.Join(causes, "; ")
}

// account follows a condition down to the first comparison that gives it its value.
func account(c explain.Condition) string {
	for _, term := range c.Terms {
		if term.Value == c.Value || c.Connective == string(policy.Not) {
			return account(term)
		}
	}
	if c.Inside != nil && c.Inside.Value == c.Value {
		return fmt.Sprintf("%s is %s, as %s", c.Text, c.Value, account(*c.Inside))
	}
	var values []string
	for _, o := range c.Operands {
		if o.Text != c.Text {
			values = append(values, o.Text+" is "+o.Value)
		}
	}
	if detail := cmp.Or(c.Why, strings.Join(values, ", ")); detail != "" {
		return fmt.Sprintf("%s is %s (%s)", c.Text, c.Value, detail)
	}
	return c.Text + " is " + c.Value
}
