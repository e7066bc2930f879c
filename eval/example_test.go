package eval_test

import (
	"fmt"
	"log"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
)

// One message is decided for three readers, without a broker.
func Example() {
	model, err := policy.Parse(policy.File{Path: "health.yaml", Data: []byte(`
requesters:
  bob: {attributes: {family_of: [alice]}}
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}"}
policies:
  family:
    entities: [heart]
    when: entity.owner in requester.family_of
    constraints:
      - round: {field: bpm, step: 10}
`)})
	if err != nil {
		log.Fatal(err)
	}
	set, err := eval.Compile(model, eval.Options{})
	if err != nil {
		log.Fatal(err)
	}

	now := time.Now()
	message := &eval.Message{Topic: set.Topic("health/alice/heart"), Payload: []byte(`{"bpm":87.5}`), Time: now}
	for _, name := range []string{"alice", "bob", "eve"} {
		request := &eval.Request{
			Requester: set.Requester(eval.Client{Name: name}),
			Message:   message,
			Access:    policy.Read,
			Now:       now,
		}
		outcome := set.Apply(request, set.Decide(request))
		if outcome.Verdict == eval.Denied {
			fmt.Printf("%s gets nothing: %s\n", name, outcome.Reason)
		} else {
			fmt.Printf("%s gets %s: %s\n", name, outcome.Payload, outcome.Reason)
		}
	}
	// Output:
	// alice gets {"bpm":87.5}: the requester is the owner
	// bob gets {"bpm":90}: a policy allows it
	// eve gets nothing: no policy allows it
}
