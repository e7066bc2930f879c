package policy_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/policy"
)

// The API check does not look inside aliased types. This test uses each of their
// released fields and methods, as a program outside this module would.
func TestReleasedFieldsAndMethods(t *testing.T) {
	pos := policy.Pos{File: "a.yaml", Line: 2, Column: 3}
	posJSON, err := json.Marshal(pos)
	if err != nil {
		t.Fatal(err)
	}
	template := policy.Template{policy.Part{Text: "dev-"}, policy.Part{Variable: "id"}}
	expanded, _ := template.Expand(func(string) (string, bool) { return "7", true })
	pattern := policy.Pattern{Pos: pos, Levels: []policy.Level{{Kind: policy.LevelVariable, Text: "user"}, {Kind: policy.LevelMixed, Template: template}}}
	value := policy.Value{Kind: policy.List, List: []policy.Value{
		{Kind: policy.Bool, Bool: true}, {Kind: policy.Number, Number: 1.5, Text: "1.50"}, {Kind: policy.Object, Object: map[string]policy.Value{}},
	}}
	situation := &policy.Situation{
		Item: policy.Item{Name: "away", Description: "", Pos: pos, FileOwner: ""},
		When: nil, For: time.Second, Hold: time.Minute, Variables: []string{"user"},
	}
	field := &policy.Field{Root: policy.RootRequester, Name: "flats", Path: []policy.Step{{Key: "a"}, {Index: 1, IsIndex: true}}, Pos: pos}
	sensor := &policy.Sensor{Topic: pattern, Path: nil, Pos: pos}
	window := &policy.Window{Function: policy.Mean, Sensor: sensor, Length: time.Minute, Pos: pos}
	var condition policy.Condition = &policy.Composite{Connective: policy.And, Pos: pos, Terms: []policy.Condition{
		&policy.Comparison{Left: window, Operator: policy.In, Right: &policy.Literal{Value: value, Pos: pos}, Pos: pos},
		&policy.Check{Operand: &policy.Call{Function: policy.Has, Args: []policy.Operand{field}, Pos: pos}, Pos: pos},
		&policy.SituationRef{Name: situation.Name, Situation: situation, Pos: pos, Bound: map[string]string{"user": "ann"}},
	}}
	problem := new(policy.Model).Problem(pos, "wrong")

	for i, c := range []struct{ got, want []any }{
		{[]any{pos.String(), string(posJSON)}, []any{"a.yaml:2:3", `{"file":"a.yaml","line":2,"column":3}`}},
		{[]any{problem.Pos, problem.Message, problem.Source, problem.Warning}, []any{pos, "wrong", "", false}},
		{[]any{template.String(), template.Variables(), expanded}, []any{"dev-{id}", []string{"id"}, "dev-7"}},
		{[]any{pattern.String(), pattern.Filter(), pattern.Variables(), pattern.Levels[0].String()}, []any{"{user}/dev-{id}", "+/+", []string{"user", "id"}, "{user}"}},
		{[]any{pattern.Index("user"), pattern.Compare(pattern), field.IsAttribute(), value.String()}, []any{0, 0, true, "[true, 1.50, {}]"}},
		{[]any{condition.String()}, []any{`mean(sensor("{user}/dev-{id}"), "1m") in [true, 1.50, {}] and has(requester.flats.a[1]) and situation.away`}},
	} {
		if diff := cmp.Diff(c.want, c.got); diff != "" {
			t.Errorf("row %d: %s", i, diff)
		}
	}
}
