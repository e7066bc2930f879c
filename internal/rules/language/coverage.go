package language

// Coverage is what an owner's deny covered of some topics when she saved it. It goes
// on covering that, whatever entity or kind of data the operator makes of it later.
// For a topic, a deny's most specific Coverage counts.
type Coverage struct {
	Topics Pattern
	Fields []string // dotted paths
	Only   bool     // it covered only these fields, rather than all but these
}
