package constraint

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// A Spec is one constraint as a policy states it.
type Spec struct {
	Kind   string
	Params []byte // JSON
}

// An Error is a fault in one spec.
type Error struct {
	Index   int    // of the spec
	Key     string // the parameter at fault, or "" for the spec as a whole
	Message string
}

// Errors is the error that Compile returns.
type Errors []Error

func (e Errors) Error() string {
	lines := make([]string, len(e))
	for i, fault := range e {
		lines[i] = fmt.Sprintf("constraint %d: %s", fault.Index+1, fault.Message)
	}
	return strings.Join(lines, "\n")
}

// A builder reads a kind's parameters. Its action is not used if it reports a fault.
type builder func(p *params) action

var builtIn = map[string]builder{
	"keep":         newKeep,
	"drop":         newDrop,
	"range":        newRange,
	"zone":         newZone,
	"throttle":     newThrottle,
	"round":        newRound,
	"location":     newLocation,
	"clamp":        newClamp,
	"bucket":       newBucket,
	"noise":        newNoise,
	"time":         newTime,
	"set":          newSet,
	"pseudonymize": newPseudonymize,
	"average":      newAverage,
	"image":        newImage,
}

// Compile builds a chain from the built-in kinds and those in extra. It reports
// every fault at once, as [Errors].
func Compile(specs []Spec, extra []Kind) (*Chain, error) {
	chain := new(Chain)
	var faults Errors
	id := sha256.New()
	for _, i := range runningOrder(specs) {
		spec := specs[i]
		_, _ = fmt.Fprintf(id, "%q%q", spec.Kind, spec.Params)
		p := &params{spec: spec, chain: chain, identity: string(id.Sum(nil)), index: i, faults: &faults}
		apply := build(p, extra)
		chain.steps = append(chain.steps, step{kind: spec.Kind, apply: apply, seesEmpty: p.seesEmpty})
	}
	if len(faults) > 0 {
		slices.SortStableFunc(faults, func(a, b Error) int { return a.Index - b.Index })
		return nil, faults
	}
	chain.id = hex.EncodeToString(id.Sum(nil)[:16])
	return chain, nil
}

// runningOrder returns the indexes of the specs with each zone moved to the front,
// so that a hidden position is neither blurred out of its zone, nor averaged, nor
// counted by a throttle. A zone stays behind a program's own kind, which may be
// what makes the payload readable.
func runningOrder(specs []Spec) []int {
	order, front := make([]int, 0, len(specs)), 0
	for i, spec := range specs {
		switch {
		case spec.Kind == "zone":
			order = slices.Insert(order, front, i)
			front++
		case builtIn[spec.Kind] == nil:
			order = append(order, i)
			front = len(order)
		default:
			order = append(order, i)
		}
	}
	return order
}

func build(p *params, extra []Kind) action {
	name := p.spec.Kind
	build, known := builtIn[name]
	custom := slices.IndexFunc(extra, func(k Kind) bool { return k.Name == name })
	switch {
	case known && custom >= 0:
		p.failf("", "the program defines its own kind under this built-in name")
	case custom >= 0:
		return extra[custom].build(p)
	case !known:
		names := slices.Sorted(maps.Keys(builtIn))
		for _, k := range extra {
			names = append(names, k.Name)
		}
		p.report("", fmt.Sprintf("unknown constraint %q%s", name, hint(name, names)))
	case p.decode():
		apply := build(p)
		p.refuseUnknownKeys()
		return apply
	}
	return nil
}

func hint(word string, known []string) string {
	if near := diag.Suggest(word, known); near != "" {
		return fmt.Sprintf("; did you mean %q?", near)
	}
	return "; use one of " + strings.Join(known, ", ")
}
