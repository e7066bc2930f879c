package sensorstate

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestAReloadKeepsWhatIsUnchanged(t *testing.T) {
	const policies = emergency + `  busy: {when: 'count(sensor("heart/{user}").bpm, "1h") == 2'}
`
	withStore(t, policies, Options{}, func(t *testing.T, h *harness) {
		h.publish("home/alice/door", "open")
		h.publish("heart/alice", `{"bpm":170}`)
		h.wait(time.Minute)
		h.publish("heart/alice", `{"bpm":60}`)

		h.use(policies + `  open: {when: 'sensor("home/{user}/door") == "open" and count(sensor("home/{user}/door"), "1h") == 1'}`)
		h.expectLogged("situation=open key=alice state=true", 1)
		h.expect("busy", "alice", on)
		h.expect("emergency", "alice", on)
		h.expectLogged("situation=emergency", 1)

		// Decisions under the previous set may still run, and must see no gap.
		previous := h.set
		h.use(strings.NewReplacer("150", "160", "1h", "2h").Replace(policies))
		h.expect("emergency", "alice", off)
		h.expect("busy", "alice", off)
		for _, name := range []string{"emergency", "busy"} {
			if got := h.Situation(situationNamed(previous, name), []byte("alice"), time.Now()); got != on {
				t.Errorf("under the previous set, %s is %v", name, got)
			}
		}
		h.wait(2 * sweepInterval)
		if _, instances := h.sizes(); instances != 2 || h.records(situationsBucket) != 0 {
			t.Errorf("%d instances and %d records are left", instances, h.records(situationsBucket))
		}
	})
}

func TestAReloadAppliesMaxAgeAndFormat(t *testing.T) {
	withStore(t, emergency, Options{}, func(_ *testing.T, h *harness) {
		h.publish("heart/alice", `{"bpm":60}`)
		h.wait(2 * time.Minute)
		h.use(strings.Replace(emergency, "max_age: 10m", "max_age: 1m", 1))
		h.expect("emergency", "alice", unknown)
		h.use(emergency)
		h.expect("emergency", "alice", off)
		h.use(strings.Replace(emergency, "max_age: 10m", "format: binary", 1))
		h.expect("emergency", "alice", unknown)
	})
}

func TestANewOwnerInheritsNothing(t *testing.T) {
	const alices = `version: 1
entities: {flat: {topics: [flat/#], owner: alice}}
situations:
  party: {when: 'sensor("flat/noise") > 80', hold: 1h}
  recent: {when: situation.party, hold: 1h}
  loud: {when: 'max(sensor("flat/noise"), "1h") > 80'}
`
	bobs := strings.Replace(alices, "alice", "bob", 1)
	for name, handOver := range map[string]func(*harness){
		"reload":  func(h *harness) { h.use(bobs) },
		"restart": func(h *harness) { h.restart(time.Second, bobs) },
		"by way of no entity": func(h *harness) {
			h.use(strings.Replace(alices, "flat/#", "flat/noise", 1))
			h.use(bobs)
		},
	} {
		t.Run(name, func(t *testing.T) {
			withStore(t, alices, Options{}, func(t *testing.T, h *harness) {
				h.publish("flat/noise", "90")
				h.publish("flat/diary", "private")
				late := h.message("flat/diary", "accepted before the reload", false)
				handOver(h)
				h.Update(late)
				for range 2 {
					if topics, active := h.Topics("bob"), h.Situations("bob"); topics != nil || active != nil {
						t.Errorf("bob has %q and %v", topics, active)
					}
					h.expectValue("flat/diary", "")
					h.expect("recent", "", unknown)
					h.restart(0, bobs)
				}
				h.publish("flat/noise", "10")
				h.expect("loud", "", off)
				h.expect("recent", "", off)
			})
		})
	}
}

// Only a trusted upstream can write a topic that has no entity.
func TestAValueFromBeforeItsEntityIsKept(t *testing.T) {
	withStore(t, entities, Options{}, func(_ *testing.T, h *harness) {
		h.publish("garage/door", "open")
		h.restart(0, entities+"  garage: {topics: [garage/#], owner: alice}")
		h.expectValue("garage/door", "open")
		h.restart(0, entities+"  garage: {topics: [garage/#], owner: bob}")
		h.expectValue("garage/door", "")
	})
}

func TestNewWindowsCannotTakeUnboundedMemory(t *testing.T) {
	withStore(t, emergency, Options{MaxBytes: 100_000}, func(t *testing.T, h *harness) {
		h.publish("heart/alice", `{"bpm":60}`)
		for i := range 200 {
			h.publish(fmt.Sprint("home/bob/", i), "1")
		}
		h.use(emergency + `  greedy: {when: 'max(sensor("home/bob/{x}"), "1h") > 1'}`)
		if _, bytes := h.Usage(); bytes > 200_000 {
			t.Errorf("%d bytes", bytes)
		}
		h.expect("emergency", "alice", off)
		h.expectLogged("context is full", 1)
	})
}
