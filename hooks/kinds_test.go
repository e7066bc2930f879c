package hooks

import "testing"

func TestKindsAndClearings(t *testing.T) {
	const policies = `  climate: {data: climate}
  discover: {topics: home/alice/config, when: readable(payload.state_topic)}
---
entities:
  multi: {topics: home/alice/multi, owner: alice, fields: {climate: t}}
`
	for server, start := range map[string]func(*rig) *rig{"serve": (*rig).serve, "hook": (*rig).hooked} {
		t.Run(server, func(t *testing.T) {
			t.Parallel()
			r := start(newRig(t, policies))
			alice, bob := r.connect("alice"), r.connect("bob").Subscribe("home/#")
			alice.Retain("home/alice/config", `{"state_topic":"home/alice/temp"}`)
			alice.Retain("home/alice/config", "")
			alice.Retain("home/alice/config", `{"state_topic":"home/alice/multi"}`)
			alice.Publish("home/alice/multi", `{"occupancy":true,"t":21}`)
			alice.Retain("home/alice/config", "")
			bob.Expect("home/alice/config", `{"state_topic":"home/alice/multi"}`)
			bob.Expect("home/alice/multi", `{"t":21}`)
			bob.Expect("home/alice/config", "")
		})
	}
}
