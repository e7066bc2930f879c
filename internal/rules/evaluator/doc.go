// Package evaluator compiles a policy set and decides requests against it.
// Package eval is its public face, and describes the model.
//
// A method that is added to a type which eval names becomes public. What only
// the broker needs is therefore a function of this package.
package evaluator
