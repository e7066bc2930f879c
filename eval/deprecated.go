package eval

import "github.com/mqttguard/mqttguard/internal/rules/evaluator"

// The names in this file were released, and keep working. They serve the broker's
// own packages: a program that embeds the broker or decides requests needs none.

// What a [Context] works with.
type (
	// Situation is a compiled situation.
	Situation = evaluator.Situation
	// Instance is a situation with values for its variables.
	Instance = evaluator.Instance
	// Reading is a payload that serves as context.
	Reading = evaluator.Reading
	// Window is a span of readings that mean, min, max or count looks at.
	Window = evaluator.Window
	// Stats sums up the readings in a window.
	Stats = evaluator.Stats
	// Uses says what a topic's readings are needed for.
	Uses = evaluator.Uses
	// Truth is the value of a condition in three-valued logic.
	Truth = evaluator.Truth
)

// The values of Truth.
const (
	Unknown = evaluator.Unknown
	False   = evaluator.False
	True    = evaluator.True
)

// What Set.Explain returns.
type (
	// Trace shows how a request is decided.
	Trace = evaluator.Trace
	// Step is what became of one policy.
	Step = evaluator.Step
	// StepResult says whether a policy decided, or why not.
	StepResult = evaluator.StepResult
	// Evaluation is the value of a condition and of all its parts.
	Evaluation = evaluator.Evaluation
	// Operand is the value of one side of a comparison.
	Operand = evaluator.Operand
)

// The results of a step.
const (
	StepDecides      = evaluator.StepDecides
	StepDoesNotHold  = evaluator.StepDoesNotHold
	StepOtherAccess  = evaluator.StepOtherAccess
	StepOtherPurpose = evaluator.StepOtherPurpose
	StepOtherTopics  = evaluator.StepOtherTopics
	StepNotReached   = evaluator.StepNotReached
)
