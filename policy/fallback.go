package policy

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// Fallback returns what can stand in for an owner's file that no longer fits the
// operator's: for each of her policies that denies or constrains, a deny that
// rests on no other file and applies at least as widely. Under these, no one
// gets more than under her file.
//
// The owner is "" if this is no owner's file, or is wrong whatever the others say.
func Fallback(file File) (owner string, denies []*Policy) {
	l := newLoader()
	if !l.file(file) || len(l.problems) > 0 {
		return "", nil
	}
	for name := range l.scopes {
		owner = max(owner, name) // there is the operator's, and perhaps one more
	}
	for _, p := range l.model.Policies {
		if owner == "" || !p.Deny && len(p.Constraints) == 0 {
			continue
		}
		deny := &Policy{
			Item: p.Item, Deny: true, Priority: p.Priority,
			Topics: p.Topics, Access: p.Access, Purposes: p.Purposes, When: selfContained(p.When),
			From: p.From, Until: p.Until,
		}
		deny.Description = "Stands in for the policy of this name until its file is corrected."
		denies = append(denies, deny)
	}
	return owner, denies
}

// selfContained weakens c to the part that asks only who, when and what for.
func selfContained(c Condition) Condition {
	return language.Join(And, slices.DeleteFunc(language.Terms(And, c), needsLinking)...)
}

// needsLinking reports whether the meaning of c depends on entities or
// situations, or its cost on a limit that only linking checks.
func needsLinking(c Condition) bool {
	for term := range Conditions(c) {
		_, isSituation := term.(*SituationRef)
		if comparison, ok := term.(*Comparison); isSituation || ok && comparison.Operator == Matches {
			return true
		}
	}
	for o := range Operands(c) {
		_, isSensor := o.(*Sensor)
		if f, ok := o.(*Field); isSensor || language.IsReadable(o) || ok && f.Root != RootRequester && f.Root != RootTime && f.Root != RootPurpose {
			return true
		}
	}
	return false
}
