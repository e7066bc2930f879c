package scenario_test

import (
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/scenario"
	"github.com/mqttguard/mqttguard/policy"
)

func TestSituations(t *testing.T) {
	model, err := policy.Parse(policy.File{Path: "p.yaml", Data: []byte(`
entities:
  heart: {topics: ["h/{user}"], owner: "{user}", format: cbor, max_age: 1s}
situations:
  racing: {when: 'mean(sensor("h/{user}").bpm, "5m") > 150 and sensor("h/{user}").bpm > 150', for: 1h}
  alarm:  {when: situation.racing and context.staff > 0}
`)})
	if err != nil {
		t.Fatal(err)
	}
	set, err := eval.Compile(model, eval.Options{Sources: []string{"staff"}})
	if err != nil {
		t.Fatal(err)
	}
	now, alarm := time.Now(), set.Situations()[1]
	staff := map[string][]byte{"staff": []byte("2")}
	heart := func(topic, body string) map[string][]byte { return map[string][]byte{topic: []byte(body)} }

	for name, c := range map[string]struct {
		facts scenario.Facts
		want  eval.Truth
	}{
		"nothing given":          {scenario.Facts{}, eval.Unknown},
		"a high reading":         {scenario.Facts{Sensors: heart("h/alice", `{"bpm":160.5}`), Sources: staff}, eval.True},
		"a low reading":          {scenario.Facts{Sensors: heart("h/alice", `{"bpm":60}`)}, eval.False},
		"a reading without bpm":  {scenario.Facts{Sensors: heart("h/alice", `{}`), Sources: staff}, eval.Unknown},
		"someone else's reading": {scenario.Facts{Sensors: heart("h/bob", `{"bpm":160}`), Sources: staff}, eval.Unknown},
		"the inner one given":    {scenario.Facts{Situations: map[string]bool{"racing": true}, Sources: staff}, eval.True},
		"given against readings": {scenario.Facts{Situations: map[string]bool{"racing": false}, Sensors: heart("h/alice", `{"bpm":160}`)}, eval.False},
	} {
		if got := scenario.New(c.facts, set, now).Situation(alarm, []byte("alice"), now); got != c.want {
			t.Errorf("%s: %s, want %s", name, got, c.want)
		}
	}
}
