package evaluator_test

import (
	"fmt"
	"testing"
	"time"
	_ "time/tzdata" // for machines without zone files

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// noon is a Wednesday.
var noon = time.Date(2026, time.January, 7, 12, 0, 0, 0, time.UTC)

func parse(t testing.TB, texts ...string) *policy.Model {
	t.Helper()
	var files []policy.File
	for i, text := range texts {
		files = append(files, policy.File{Path: fmt.Sprintf("%06d.yaml", i), Data: []byte(text)})
	}
	model, err := policy.Parse(files...)
	if err != nil {
		t.Fatal(err)
	}
	return model
}

func compileWith(t testing.TB, o evaluator.Options, model *policy.Model) *evaluator.Set {
	t.Helper()
	set, err := evaluator.Compile(model, o)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func compile(t testing.TB, texts ...string) *evaluator.Set {
	t.Helper()
	return compileWith(t, evaluator.Options{Location: time.UTC, Sources: []string{"outdoor", "down"}}, parse(t, texts...))
}

func request(set *evaluator.Set, who string, access policy.Access, topic, body string) *evaluator.Request {
	return &evaluator.Request{
		Requester: set.Requester(evaluator.Client{Name: who, ClientID: "c1"}),
		Message:   &evaluator.Message{Topic: set.Topic(topic), Payload: []byte(body), Time: noon},
		Access:    access,
		Now:       noon,
	}
}

// brief spells a decision as "verdict" or "verdict by policy".
func brief(d evaluator.Decision) string {
	if d.Policy == nil {
		return d.Verdict.String()
	}
	return d.Verdict.String() + " by " + d.Policy.Name()
}

// world is a Context whose situations follow their conditions at once.
type world struct {
	readings map[string]evaluator.Reading // sources too
	windows  map[string]evaluator.Stats   // by topic
}

func newWorld() *world {
	return &world{map[string]evaluator.Reading{}, map[string]evaluator.Stats{}}
}

func (w *world) set(name, body string, at time.Time) *world {
	doc := new(payload.Doc)
	doc.ResetAs([]byte(body), payload.Auto)
	_ = doc.Err()
	w.readings[name] = evaluator.Reading{Doc: doc, Time: at}
	return w
}

func (w *world) Sensor(topic []byte) (evaluator.Reading, bool) {
	r, ok := w.readings[string(topic)]
	return r, ok
}

func (w *world) Source(name string, _ time.Time) (evaluator.Reading, bool) {
	r, ok := w.readings[name]
	return r, ok
}

func (w *world) Window(_ *evaluator.Window, topic []byte, _ time.Time) (evaluator.Stats, bool) {
	s, ok := w.windows[string(topic)]
	return s, ok
}

func (w *world) Situation(s *evaluator.Situation, key []byte, now time.Time) evaluator.Truth {
	holds, _ := s.Evaluate(string(key), w, now)
	return holds
}
