package sharing

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// givesAsMuch reports whether a reader loses nothing if constraints a take the
// place of b: b hides at least what each of a does. In doubt, it says no.
func givesAsMuch(a, b []policy.Constraint) bool {
	theirs := make([]reduction, len(b))
	for i, c := range b {
		theirs[i] = reductionOf(c)
	}
	return all(a, func(c policy.Constraint) bool { return reductionOf(c).isImpliedBy(theirs) })
}

// A reduction is a constraint with the parameters that can be compared.
type reduction struct {
	policy.Constraint
	fields []string // of keep and drop too; the empty name is a bare value
	size   float64  // larger hides more
	plain  bool     // it has no other parameters that matter
}

func reductionOf(c policy.Constraint) reduction {
	r := reduction{Constraint: c}
	if json.Unmarshal(c.Params, &r.fields) == nil {
		return r
	}
	var params struct {
		Field               json.RawMessage
		Fields              []string
		Bounds              []float64
		Meters, Step, Width float64
	}
	r.plain = json.Unmarshal(c.Params, &params) == nil && params.Fields == nil
	if r.fields = []string{""}; json.Unmarshal(params.Field, &r.fields[0]) != nil {
		_ = json.Unmarshal(params.Field, &r.fields) // without one, it is about a bare value
	}
	r.size = params.Meters + params.Step - params.Width
	if c.Kind == "bucket" { // as coarse as its narrowest bucket
		r.size = math.Inf(1)
		for i := 1; i < len(params.Bounds); i++ {
			r.size = min(r.size, params.Bounds[i]-params.Bounds[i-1])
		}
	}
	return r
}

func (r reduction) isImpliedBy(others []reduction) bool {
	some := func(kind string, holds func(reduction) bool) bool {
		return slices.ContainsFunc(others, func(o reduction) bool { return o.Kind == kind && holds(o) })
	}
	leftOut := func(field string) bool {
		return some("keep", func(o reduction) bool { return !slices.ContainsFunc(o.fields, mayOverlap(field)) }) ||
			some("drop", func(o reduction) bool { return slices.Contains(o.fields, field) })
	}
	coarser := func(kind, field string) bool {
		return some(kind, func(o reduction) bool {
			return r.plain && o.plain && o.size >= r.size && slices.Contains(o.fields, field)
		})
	}
	if some(r.Kind, func(o reduction) bool { return bytes.Equal(o.Params, r.Params) }) {
		return true
	}
	switch r.Kind {
	case "keep":
		return some("keep", func(o reduction) bool {
			return all(o.fields, func(field string) bool { return slices.Contains(r.fields, field) })
		})
	case "drop":
		return all(r.fields, leftOut)
	case "round":
		return all(r.fields, func(field string) bool { return leftOut(field) || coarser("round", field) || coarser("bucket", field) })
	case "location", "image":
		return coarser(r.Kind, "")
	}
	return false
}

// mayOverlap returns a test for the paths that could name a part of the same value as path.
func mayOverlap(path string) func(string) bool {
	first := func(path string) string { return path[:strings.IndexByte(path+".", '.')] }
	return func(other string) bool {
		return first(path) == first(other) || first(path) == "*" || first(other) == "*"
	}
}

func all[T any](items []T, holds func(T) bool) bool {
	return !slices.ContainsFunc(items, func(item T) bool { return !holds(item) })
}
