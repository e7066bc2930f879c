package scenario_test

import (
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/scenario"
	"github.com/mqttguard/mqttguard/policy"
)

// held is a live context in which every situation is still on, by its "hold".
type held struct{ eval.Context }

func (held) Situation(*eval.Situation, []byte, time.Time) eval.Truth { return eval.True }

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
	live := held{scenario.New(scenario.Facts{Sensors: heart("h/alice", `{"bpm":70}`), Sources: staff}, set, now, nil)}

	for name, c := range map[string]struct {
		facts scenario.Facts
		live  eval.Context
		want  eval.Truth
	}{
		"nothing given":          {scenario.Facts{}, nil, eval.Unknown},
		"a high reading":         {scenario.Facts{Sensors: heart("h/alice", `{"bpm":160.5}`), Sources: staff}, nil, eval.True},
		"a low reading":          {scenario.Facts{Sensors: heart("h/alice", `{"bpm":60}`)}, nil, eval.False},
		"a reading without bpm":  {scenario.Facts{Sensors: heart("h/alice", `{}`), Sources: staff}, nil, eval.Unknown},
		"someone else's reading": {scenario.Facts{Sensors: heart("h/bob", `{"bpm":160}`), Sources: staff}, nil, eval.Unknown},
		"the inner one given":    {scenario.Facts{Situations: map[string]bool{"racing": true}, Sources: staff}, nil, eval.True},
		"given against readings": {scenario.Facts{Situations: map[string]bool{"racing": false}, Sensors: heart("h/alice", `{"bpm":160}`)}, nil, eval.False},
		"live and untouched":     {scenario.Facts{Sensors: heart("h/bob", `{"bpm":60}`)}, live, eval.True},
		"live and overlaid":      {scenario.Facts{Sensors: heart("h/alice", `{"bpm":60}`)}, live, eval.False},
	} {
		if got := scenario.New(c.facts, set, now, c.live).Situation(alarm, []byte("alice"), now); got != c.want {
			t.Errorf("%s: %s, want %s", name, got, c.want)
		}
	}
}
