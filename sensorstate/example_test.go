package sensorstate_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// rota says who is on call. A real one would ask a calendar or a database.
type rota struct{}

func (rota) Interval() time.Duration { return time.Minute }

func (rota) Poll(context.Context) ([]byte, error) {
	return []byte(`{"on_call": ["bob"]}`), nil
}

const policies = `
version: 1
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}"}
policies:
  on_call:
    entities: [heart]
    when: requester.name in context.rota.on_call
`

// A provider supplies context.NAME. To use one in the broker, put it in
// broker.Options.Providers.
func ExampleProvider() {
	model, err := policy.Parse(policy.File{Path: "care.yaml", Data: []byte(policies)})
	if err != nil {
		log.Fatal(err)
	}
	set, err := eval.Compile(model, eval.Options{Sources: []string{"rota"}})
	if err != nil {
		log.Fatal(err)
	}
	store, err := sensorstate.Open(nil, sensorstate.Options{
		Providers: map[string]sensorstate.Provider{"rota": rota{}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()
	store.Use(set)

	// Until the first poll has answered, the rota is unknown and grants nothing.
	for known := false; !known; time.Sleep(time.Millisecond) {
		_, known = store.Source("rota", time.Now())
	}

	var reading eval.Message
	reading.Reset(set.Topic("health/alice/heart"), []byte(`{"bpm": 72}`), 0, false, time.Now())
	for _, name := range []string{"bob", "carol"} {
		decision := set.Decide(&eval.Request{
			Requester: set.Requester(eval.Client{Name: name}),
			Message:   &reading,
			Access:    policy.Read,
			Now:       time.Now(),
			Context:   store,
		})
		fmt.Println(name, decision.Verdict)
	}
	// Output:
	// bob granted
	// carol denied
}
