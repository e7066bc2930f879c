package evaluator_test

import (
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

const devices = `
requesters: {sam: {purposes: [stay, repair]}}
entities:
  device:    {topics: "z/{device}", owner: ann}
  online:    {topics: "z/{device}/online", owner: ann}
  discovery: {topics: "ha/+", owner: ann}
  bobs:      {topics: b, owner: bob}
policies:
  lamp:      {topics: [z/lamp, b], when: 'time.clock < "06:00" and payload.on'}
  boiler:    {topics: z/boiler, purposes: repair}
  ended:     {topics: z/tv, until: 2026-01-01}
  encrypted: {topics: z/lock, when: requester.tls}
  renamed:   {topics: z/bed, constraints: {pseudonymize: {topic: device}}}
  circle:    {topics: z/loop, when: 'readable("z/loop") and requester.name == "eve"'}
  online:    {entities: online, when: 'readable("z/{device}")'}
  discovery: {entities: discovery, when: readable(payload.state_topic)}
`

func TestReadable(t *testing.T) {
	set := compile(t, devices)
	for device, want := range map[string]bool{
		"lamp": true, "boiler": true, "door": false, "tv": false, "lock": false, "bed": false, "loop": false, "+": false,
	} {
		for topic, body := range map[string]string{"ha/1": `{"state_topic":"z/` + device + `"}`, "z/" + device + "/online": "1"} {
			if got := set.Decide(request(set, "sam", read, topic, body)); (got.Verdict == evaluator.Granted) != want {
				t.Errorf("%s %s is %s", topic, body, brief(got))
			}
		}
	}
}

func TestAnOwnerCannotAskWhatOthersShare(t *testing.T) {
	set := compile(t, devices, "owner: ann\npolicies: {probe: {topics: z/probe, when: readable(payload)}}")
	for topic, want := range map[string]string{"z/lamp": "granted by probe", "b": "denied"} {
		if got := brief(set.Decide(request(set, "sam", read, "z/probe", topic))); got != want {
			t.Errorf("asking about %s: %s", topic, got)
		}
	}
	if step := set.Explain(request(set, "sam", read, "ha/1", `{"state_topic":"b"}`)).Steps[0]; !step.When.Foreign {
		t.Error("the operator's question about bob's topic is not marked as none of ann's business")
	}
}

func TestAClearingGoesByThePayloadThatItClears(t *testing.T) {
	set := compile(t, devices)
	r := request(set, "sam", read, "ha/1", "")
	for _, c := range [][2]string{{`{"state_topic":"z/lamp"}`, "granted by discovery"}, {"", "denied"}, {`{"state_topic":"z/door"}`, "denied"}} {
		if r.Message.Reset(r.Message.Topic, nil, 0, true, noon); c[0] != "" {
			evaluator.SetCleared(r.Message, []byte(c[0]))
		}
		if got := set.Apply(r, set.Decide(r)); brief(got.Decision) != c[1] || len(got.Payload) > 0 {
			t.Errorf("clearing %q: %s, with the payload %q", c[0], brief(got.Decision), got.Payload)
		}
	}
}

func TestASensorThatDoesNotDecodeIsNamed(t *testing.T) {
	set := compile(t, `
entities: {all: {topics: "#", owner: ann}}
policies: {p: {topics: door, when: 'sensor("pulse").bpm > 150 and age(sensor("camera")) < 60'}}`)
	for topic, isFault := range map[string]bool{"pulse": true, "camera": false, "door": false} {
		if err := evaluator.SensorFault(request(set, "", read, topic, `{"bpm":`).Message); (err != nil) != isFault {
			t.Errorf("%s: %v", topic, err)
		}
	}
	r := request(set, "bob", read, "door", "")
	r.Context = newWorld().set("pulse", `{"bpm":1,"bpm":2}`, noon)
	if why := set.Explain(r).Steps[0].When.Terms[0].Why; !strings.HasSuffix(why, "does not decode: the payload has a duplicate key") {
		t.Error(why)
	}
}
