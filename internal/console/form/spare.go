package form

import (
	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

var entityName = &policy.Field{Root: policy.RootEntity, Name: "name"}

// Sparing returns a condition that holds as c does, but not for some entities. An
// owner's deny of an entity would otherwise cover the narrower ones inside it.
func Sparing(c policy.Condition, entities []string) policy.Condition {
	if len(entities) == 0 {
		return c
	}
	return language.Join(policy.And, c, compare(entityName, policy.NotIn, listOf(entities)))
}

// SplitSpared undoes Sparing.
func SplitSpared(c policy.Condition) (rest policy.Condition, entities []string) {
	for _, term := range language.Terms(policy.And, c) {
		names, ok := textsOf(constantIn(term))
		if ok && term.String() == Sparing(nil, names).String() {
			entities = append(entities, names...)
		} else {
			rest = language.Join(policy.And, rest, term)
		}
	}
	return rest, entities
}
