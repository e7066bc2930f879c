package form

import (
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/mqttguard/mqttguard/policy"
)

// Shape is what data looks like, as far as that says how it can be reduced.
type Shape string

// The shapes. Any other data has the empty one.
const (
	Position Shape = "position"
	Numbers  Shape = "numbers"
	Picture  Shape = "picture"
)

// Level is a ready-made answer to "How precisely?".
type Level struct {
	Name, Label string
	shape       Shape
	rounds      bool   // each number that is shared
	kind        string // of a further constraint
	params      string
}

// The levels that suit every shape. Custom leaves all to the steps.
const (
	Exact  = "exact"
	Custom = "custom"
)

var levels = []Level{
	{Name: Exact, Label: "Exact"},
	{Name: "street", Label: "Street", shape: Position, kind: "location", params: `{"meters":100}`},
	{Name: "neighbourhood", Label: "Neighbourhood", shape: Position, kind: "location", params: `{"meters":1000}`},
	{Name: "city", Label: "City", shape: Position, kind: "location", params: `{"meters":10000}`},
	{Name: "rounded", Label: "Rounded", shape: Numbers, rounds: true},
	{Name: "hourly", Label: "Rounded, hourly", shape: Numbers, rounds: true, kind: "throttle", params: `{"every":"1h"}`},
	{Name: "small", Label: "Small", shape: Picture, kind: "image", params: `{"width":320}`},
	{Name: "blurred", Label: "Blurred", shape: Picture, kind: "image", params: `{"width":64}`},
	{Name: Custom, Label: "Other"},
}

var carefulLevels = map[Shape]string{Position: "neighbourhood", Numbers: "rounded", Picture: "blurred"}

func levelNamed(name string) (Level, bool) {
	if at := slices.IndexFunc(levels, func(l Level) bool { return l.Name == name }); at >= 0 {
		return levels[at], true
	}
	return Level{}, false
}

// rounding is the parameters of a round constraint as a level writes them.
type rounding struct {
	Field    []string    `json:"field,omitempty"`
	Optional bool        `json:"optional,omitempty"` // devices leave out what has not changed
	Step     json.Number `json:"step"`
}

func (l Level) constraints(fields []Field) (all []policy.Constraint, err error) {
	if l.rounds {
		byStep := map[string][]string{}
		for _, f := range fields {
			if f.Ticked && jsonNumber.MatchString(f.Step) {
				byStep[f.Step] = append(byStep[f.Step], f.Name)
			}
		}
		if len(byStep) == 0 {
			return nil, InputError("There is nothing to round. Tick a detail that is a number.")
		}
		for _, step := range slices.Sorted(maps.Keys(byStep)) {
			names := distinct(byStep[step]) // none for a bare value
			all = append(all, policy.Constraint{Kind: "round", Params: marshal(rounding{names, names != nil, json.Number(step)})})
		}
	}
	if l.kind != "" {
		all = append(all, policy.Constraint{Kind: l.kind, Params: []byte(l.params)})
	}
	return all, nil
}

// roughStep is a power of ten that leaves a number one or two digits.
func roughStep(number float64) string {
	if number == 0 {
		return "1"
	}
	return strconv.FormatFloat(math.Pow10(max(int(math.Floor(math.Log10(math.Abs(number)/4))), -9)), 'f', -1, 64)
}
