package eval_test

import (
	"fmt"
	"testing"
	"time"
	_ "time/tzdata" // for machines without zone files

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/payload"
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

func compileWith(t testing.TB, o eval.Options, model *policy.Model) *eval.Set {
	t.Helper()
	set, err := eval.Compile(model, o)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func compile(t testing.TB, texts ...string) *eval.Set {
	t.Helper()
	return compileWith(t, eval.Options{Location: time.UTC, Sources: []string{"outdoor", "down"}}, parse(t, texts...))
}

func request(set *eval.Set, who string, access policy.Access, topic, body string) *eval.Request {
	return &eval.Request{
		Requester: set.Requester(eval.Client{Name: who, ClientID: "c1"}),
		Message:   &eval.Message{Topic: set.Topic(topic), Payload: []byte(body), Time: noon},
		Access:    access,
		Now:       noon,
	}
}

// brief spells a decision as "verdict" or "verdict by policy".
func brief(d eval.Decision) string {
	if d.Policy == nil {
		return d.Verdict.String()
	}
	return d.Verdict.String() + " by " + d.Policy.Name()
}

// world is a Context whose situations follow their conditions at once.
type world struct {
	readings map[string]eval.Reading // sources too
	windows  map[string]eval.Stats   // by topic
}

func newWorld() *world {
	return &world{map[string]eval.Reading{}, map[string]eval.Stats{}}
}

func (w *world) set(name, body string, at time.Time) *world {
	doc := new(payload.Doc)
	doc.Reset([]byte(body), payload.Auto)
	_ = doc.Err()
	w.readings[name] = eval.Reading{Doc: doc, Time: at}
	return w
}

func (w *world) Sensor(topic []byte) (eval.Reading, bool) {
	r, ok := w.readings[string(topic)]
	return r, ok
}

func (w *world) Source(name string, _ time.Time) (eval.Reading, bool) {
	r, ok := w.readings[name]
	return r, ok
}

func (w *world) Window(_ *eval.Window, topic []byte, _ time.Time) (eval.Stats, bool) {
	s, ok := w.windows[string(topic)]
	return s, ok
}

func (w *world) Situation(s *eval.Situation, key []byte, now time.Time) eval.Truth {
	holds, _ := s.Evaluate(string(key), w, now)
	return holds
}
