package constraint

import "github.com/mqttguard/mqttguard/internal/rules/constraint"

// The names in this file were released, and keep working. They serve the broker's
// own packages: a program that embeds the broker or decides requests needs none.

// What compiling and applying a policy's constraints works with. Package eval does both.
type (
	// Spec is one constraint as a policy states it.
	Spec = constraint.Spec
	// Error is a fault in one Spec.
	Error = constraint.Error
	// Errors is the error that Compile returns.
	Errors = constraint.Errors //nolint:errname // the released name
	// Chain is a compiled list of constraints.
	Chain = constraint.Chain
	// Input is one message on its way to or from one requester.
	Input = constraint.Input
	// Variables tells which level of a topic a pattern's variable names.
	Variables = constraint.Variables
)

// Compile builds a chain from the built-in kinds and those in extra.
//
// Deprecated: eval.Compile compiles the constraints of all policies.
func Compile(specs []Spec, extra []Kind) (*Chain, error) { return constraint.Compile(specs, extra) }
