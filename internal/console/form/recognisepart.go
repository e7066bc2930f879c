package form

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// partOf finds the level and the ticks for some constraints. A guess counts only
// if it gives the very same constraints back.
func partOf(t Target, constraints []policy.Constraint) *Part {
	fields, rest, others := ticksIn(constraints)
	for _, level := range slices.Backward(levels[1 : len(levels)-1]) { // "hourly" starts like "rounded"
		own, err := level.constraints(fields)
		if err == nil && len(own) <= len(others) && slices.EqualFunc(own, others[:len(own)], isSame) {
			if p := guessPart(t, level, fields, rest, others[len(own):]); p.spells(constraints) {
				return p
			}
		}
	}
	for _, name := range []string{Exact, Custom} {
		if p := guessPart(t, Level{Name: name}, fields, rest, others); p.spells(constraints) {
			return p
		}
	}
	return guessPart(t, Level{Name: Custom}, nil, true, constraints)
}

func guessPart(t Target, level Level, fields []Field, rest bool, steps []policy.Constraint) *Part {
	p := newPart(t)
	p.Shape, p.Level, p.Fields, p.Rest = level.shape, level.Name, fields, rest
	for _, c := range steps {
		p.Steps = append(p.Steps, stepOf(c))
	}
	return p
}

func (p *Part) spells(constraints []policy.Constraint) bool {
	built, err := p.constraints()
	// An input would change a line break.
	return err == nil && slices.EqualFunc(built, constraints, isSame) &&
		!slices.ContainsFunc(p.Fields, func(f Field) bool { return strings.ContainsAny(f.Name, "\r\n\x00") })
}

// ticksIn reads a leading keep or drop, and what the constraints after it round.
func ticksIn(constraints []policy.Constraint) (fields []Field, rest bool, others []policy.Constraint) {
	rest, others = true, constraints
	var names []string
	if len(constraints) > 0 && (Step{Kind: constraints[0].Kind}).IsTicked() && json.Unmarshal(constraints[0].Params, &names) == nil {
		rest, others = constraints[0].Kind == "drop", constraints[1:]
		for _, name := range names {
			fields = append(fields, Field{Name: name, Ticked: !rest})
		}
	}
	for _, c := range others {
		var r rounding
		if c.Kind != "round" || json.Unmarshal(c.Params, &r) != nil {
			break
		}
		if r.Field == nil {
			r.Field = []string{""}
		}
		for _, name := range r.Field {
			if at := indexOfField(fields, name); at >= 0 {
				fields[at].Step = r.Step.String()
			} else if rest {
				fields = append(fields, Field{name, r.Step.String(), true})
			}
		}
	}
	return fields, rest, others
}
