package cel

import (
	"testing"
	"time"

	"cel.dev/cel-go/cel"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
)

// Both languages spell the condition alike, and all three comparisons hold.
// Both get the payload decoded beforehand, as it is for a message's second reader.
const condition = `requester.role == "doctor" && requester.ward == entity.ward && payload.bpm > 100.0`

// BenchmarkMqttguard measures a whole decision, of which the condition is a part.
func BenchmarkMqttguard(b *testing.B) {
	model, err := policy.Parse(policy.File{Path: "policies.yaml", Data: []byte(`
requesters:
  doc: {attributes: {role: doctor, ward: 3}}
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}", attributes: {ward: 3}}
policies:
  doctors:
    entities: [heart]
    when: ` + condition)})
	if err != nil {
		b.Fatal(err)
	}
	set, err := eval.Compile(model, eval.Options{})
	if err != nil {
		b.Fatal(err)
	}
	request := &eval.Request{
		Requester: set.Requester(eval.Client{Name: "doc"}),
		Message:   &eval.Message{Topic: set.Topic("health/alice/heart"), Payload: []byte(`{"bpm":120.5}`)},
		Now:       time.Now(),
	}
	if err := request.Message.Doc().Err(); err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for b.Loop() {
		if d := set.Decide(request); d.Verdict != eval.Granted {
			b.Fatal(d.Reason)
		}
	}
}

// BenchmarkCEL measures the condition alone: checked, optimised, and with its
// activation made beforehand.
func BenchmarkCEL(b *testing.B) {
	object := cel.MapType(cel.StringType, cel.DynType)
	env, err := cel.NewEnv(cel.Variable("requester", object), cel.Variable("entity", object), cel.Variable("payload", object))
	if err != nil {
		b.Fatal(err)
	}
	ast, issues := env.Compile(condition)
	if err := issues.Err(); err != nil {
		b.Fatal(err)
	}
	program, err := env.Program(ast, cel.EvalOptions(cel.OptOptimize))
	if err != nil {
		b.Fatal(err)
	}
	activation, err := cel.NewActivation(map[string]any{
		"requester": map[string]any{"role": "doctor", "ward": 3},
		"entity":    map[string]any{"ward": 3},
		"payload":   map[string]any{"bpm": 120.5},
	})
	if err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for b.Loop() {
		if result, _, err := program.Eval(activation); err != nil || result.Value() != true {
			b.Fatal(result, err)
		}
	}
}
