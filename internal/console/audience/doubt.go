package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// firstDoubt returns the first step of a trace whose result the owner cannot be
// told, or -1: it turns on others' readings, or on what only a real connection has.
// The steps before it do not, so neither does the answer.
func firstDoubt(trace eval.Trace, possible []eval.Decision) int {
	decided := map[string]bool{} // by kind of data
	for i, step := range trace.Steps {
		if decided[step.Kind] {
			continue
		}
		// Such a grant has {client_id} in its topics, and a client chooses its id.
		if step.Result == eval.StepOtherTopics && slices.ContainsFunc(possible, func(d eval.Decision) bool { return d.Policy == step.Policy }) {
			return i
		}
		if step.When != nil {
			if _, certain := truthWithout(step.When, isOutOfSight); !certain {
				return i
			}
		}
		decided[step.Kind] = step.Result == eval.StepDecides
	}
	return -1
}

// isPrivate reports whether a step's result turns on readings that are not the owner's.
func isPrivate(step eval.Step) bool {
	if step.When == nil {
		return false
	}
	_, certain := truthWithout(step.When, isForeign)
	return !certain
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

func readsConnection(c policy.Condition) bool { return evaluator.FactsOf(c)&evaluator.Connection != 0 }

// IsUncertain reports whether the owner cannot be told what a sight's requester gets of other
// messages than the latest. The answer would give away others' readings, or needs a real connection.
func (v *View) IsUncertain(s Sight) bool {
	request := s.request
	request.Message = v.message(request.Message.Topic.Name()) // with all its kinds of data
	return s.When == Perhaps || evaluator.ReadsOthers(v.Set, &request)
}
