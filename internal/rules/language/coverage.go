package language

// MaxCoverage is about how many bytes the console adds to a deny for its coverage, at most.
const MaxCoverage = 1 << 10

// Coverage is what an owner's deny covered of some topics when she saved it. It goes
// on covering that, whatever entity or kind of data the operator makes of it later.
// For a topic, a deny's most specific Coverage counts.
type Coverage struct {
	Topics Pattern
	Fields []string // dotted paths
	Only   bool     // it covered only these fields, rather than all but these
}
