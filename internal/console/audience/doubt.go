package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
)

// firstDoubt returns the first step of a trace whose result could turn on a
// veiled condition, or -1. The steps before it do not, so neither does the answer.
func firstDoubt(trace eval.Trace, veiled func(*eval.Evaluation) bool) int {
	return slices.IndexFunc(trace.Steps, func(step eval.Step) bool {
		if step.When == nil {
			return false
		}
		_, certain := truthWithout(step.When, veiled)
		return !certain
	})
}

// truthWithout returns a condition's value if the parts that are not veiled settle it.
func truthWithout(e *eval.Evaluation, veiled func(*eval.Evaluation) bool) (truth eval.Truth, certain bool) {
	group, ok := e.Condition.(*policy.Composite)
	if !ok {
		return e.Truth, !veiled(e)
	}
	certain = true
	for i := range e.Terms {
		part, known := truthWithout(&e.Terms[i], veiled)
		if known && (group.Connective == policy.And && part == eval.False || group.Connective == policy.Or && part == eval.True) {
			return part, true
		}
		certain = certain && known
	}
	return e.Truth, certain
}

func isForeign(e *eval.Evaluation) bool { return e.Foreign }

// isOutOfSight adds what only a real connection can tell.
func isOutOfSight(e *eval.Evaluation) bool { return e.Foreign || readsConnection(e.Condition) }
