package form

import (
	"bytes"
	"encoding/json"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mqttguard/mqttguard/policy"
)

// InputType says what may be typed into an Input.
type InputType string

// The types of input.
const (
	Number   InputType = "number"
	Fields   InputType = "fields" // dotted paths, with commas between them
	Duration InputType = "duration"
)

// Input is one parameter of a constraint.
type Input struct {
	Key, Label string // an empty key stands for the whole of the parameters
	Type       InputType
	Value      string
	Optional   bool
}

// Step is one constraint. One that the form has no inputs for has only Raw.
type Step struct {
	Kind, Label string
	Inputs      []Input
	Raw         string // JSON
}

var fieldInput = Input{Key: "field", Label: "Which detail", Type: Fields, Optional: true}

// StepKinds are the constraints that the form offers, with their first values.
var StepKinds = []Step{
	{Kind: "location", Label: "Blur the position", Inputs: []Input{{Key: "meters", Label: "Area, in metres", Type: Number, Value: "1000"}}},
	{Kind: "round", Label: "Round a number", Inputs: []Input{fieldInput, {Key: "step", Label: "To the nearest", Type: Number, Value: "10"}}},
	{Kind: "keep", Label: "Share only some fields", Inputs: []Input{{Label: "Fields", Type: Fields}}},
	{Kind: "drop", Label: "Leave some fields out", Inputs: []Input{{Label: "Fields", Type: Fields}}},
	{Kind: "throttle", Label: "Share less often", Inputs: []Input{{Key: "every", Label: "At most every", Type: Duration, Value: "15m"}}},
	{Kind: "average", Label: "Share an average", Inputs: []Input{fieldInput, {Key: "window", Label: "Over", Type: Duration, Value: "15m"}}},
	{Kind: "range", Label: "Share only within limits", Inputs: []Input{
		fieldInput, {Key: "min", Label: "From", Type: Number, Optional: true}, {Key: "max", Label: "Up to", Type: Number, Optional: true},
	}},
	{Kind: "noise", Label: "Add random noise", Inputs: []Input{fieldInput, {Key: "scale", Label: "Of about", Type: Number, Value: "5"}}},
	{Kind: "time", Label: "Round a time", Inputs: []Input{fieldInput, {Key: "step", Label: "Down to", Type: Duration, Value: "15m"}}},
	{Kind: "zone", Label: "Hide a place", Inputs: []Input{
		{Key: "lat", Label: "Latitude", Type: Number}, {Key: "lon", Label: "Longitude", Type: Number},
		{Key: "meters", Label: "Radius, in metres", Type: Number, Value: "500"},
	}},
	{Kind: "image", Label: "Shrink the picture", Inputs: []Input{{Key: "width", Label: "Width, in pixels", Type: Number, Value: "64"}}},
}

// newStep fills the inputs in order, as far as the values go.
func newStep(kind string, values ...string) (Step, bool) {
	at := slices.IndexFunc(StepKinds, func(s Step) bool { return s.Kind == kind })
	if at < 0 {
		return Step{}, false
	}
	s := StepKinds[at]
	s.Inputs = slices.Clone(s.Inputs)
	for i, value := range values {
		s.Inputs[i].Value = value
	}
	return s, true
}

// IsTicked reports whether tick boxes do this step's job, so that the form offers no inputs for it.
func (s Step) IsTicked() bool { return s.Kind == "keep" || s.Kind == "drop" }

func decodeSteps(v url.Values, prefix string) []Step {
	var all []Step
	// A rule that was written by hand may have more than the form would add, and must lose none.
	for i := 0; i < maxSteps || v.Has(prefix+"step."+strconv.Itoa(i)+".kind"); i++ {
		path := prefix + "step." + strconv.Itoa(i)
		if !v.Has(path+".kind") || v.Get("remove") == path {
			continue
		}
		s, known := newStep(v.Get(path + ".kind"))
		if !known || v.Has(path+".raw") {
			s = Step{Kind: v.Get(path + ".kind"), Raw: v.Get(path + ".raw")}
		}
		for j := range s.Inputs {
			s.Inputs[j].Value = v.Get(path + "." + strconv.Itoa(j))
		}
		all = append(all, s)
	}
	if at, kind, _ := strings.Cut(v.Get("add"), " "); at == prefix+"step" && len(all) < maxSteps {
		if s, known := newStep(kind); known {
			all = append(all, s)
		}
	}
	return all
}

// Constraint returns the step as a policy states it.
func (s Step) Constraint() (policy.Constraint, error) {
	c := policy.Constraint{Kind: s.Kind, Params: []byte(s.Raw)}
	if s.Inputs == nil {
		return c, nil
	}
	params := map[string]json.RawMessage{}
	for _, in := range s.Inputs {
		text := strings.TrimSpace(in.Value)
		switch {
		case text == "" && in.Optional:
		case text == "":
			return c, InputError(s.Label + ": fill in “" + in.Label + "”.")
		case in.Type == Number && !jsonNumber.MatchString(text):
			return c, InputError(s.Label + ": “" + in.Label + "” must be a number, such as 10 or 0.5.")
		case in.Type == Number:
			params[in.Key] = json.RawMessage(text)
		case in.Type == Fields && (in.Key == "" || strings.Contains(text, ",")):
			params[in.Key] = marshal(split(text, ","))
		default:
			params[in.Key] = marshal(text)
		}
	}
	if c.Params = params[""]; c.Params == nil {
		c.Params = marshal(params)
	}
	return c, nil
}

func marshal[T string | []string | rounding | map[string]json.RawMessage](v T) json.RawMessage {
	encoded, _ := json.Marshal(v) // these types always encode
	return encoded
}

// stepOf finds the inputs for a constraint, if they give the same one back.
func stepOf(c policy.Constraint) Step {
	s, known := newStep(c.Kind)
	params := map[string]json.RawMessage{"": c.Params}
	_ = json.Unmarshal(c.Params, &params) // a list has no keys
	for i, in := range s.Inputs {
		raw := params[in.Key]
		text, list := string(raw), []string(nil)
		if json.Unmarshal(raw, &list) == nil {
			text = strings.Join(list, ", ")
		} else {
			_ = json.Unmarshal(raw, &text) // a number stays as it is spelled
		}
		s.Inputs[i].Value = text
		known = known && !strings.ContainsAny(text, "\r\n\x00")
	}
	if built, err := s.Constraint(); !known || s.IsTicked() || err != nil || !isSame(built, c) {
		return Step{Kind: c.Kind, Raw: string(c.Params)}
	}
	return s
}

func isSame(a, b policy.Constraint) bool {
	return a.Kind == b.Kind && bytes.Equal(respelled(a.Params), respelled(b.Params))
}

// respelled gives JSON one way of escaping strings, and leaves its numbers alone.
func respelled(params []byte) []byte {
	v := jsontext.Value(params).Clone()
	_ = v.Format(jsontext.PreserveRawStrings(false), jsontext.ReorderRawObjects(true)) // invalid JSON stays, and differs
	return v
}
