package sensorstate

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestLatestValues(t *testing.T) {
	withStore(t, emergency, Options{}, func(t *testing.T, h *harness) {
		m := h.message("home/alice/door", "open", true)
		h.Update(m)
		copy(m.Payload, "XXXX")
		if v, _ := h.Latest("home/alice/door"); string(v.Payload) != "open" || !v.Time.Equal(m.Time) || v.QoS != 1 || !v.Retain {
			t.Errorf("got %+v", v)
		}
		h.publish("heart/alice", `{"bpm":60}`)
		h.publish("heart/bob", `{"bpm":70}`)
		h.publish("weather/now", "12")
		if got := h.Topics("alice"); !slices.Equal(got, []string{"heart/alice", "home/alice/door"}) || h.Topics("") != nil {
			t.Errorf("alice has %q, and nobody has %q", got, h.Topics(""))
		}

		reading, _ := h.Sensor([]byte("heart/alice"))
		h.publish("heart/alice", `{"bpm":61}`)
		if got := string(reading.Doc.Bytes()); got != `{"bpm":60}` {
			t.Errorf("a reading in use changed to %s", got)
		}

		h.clear("heart/alice")
		h.expectValue("heart/alice", "")
		h.expect("emergency", "alice", unknown)
	})
}

func TestUpdateAndDecisionsDoNotAllocate(t *testing.T) {
	withStore(t, emergency, Options{}, func(t *testing.T, h *harness) {
		m, key, situation := h.message("home/alice/door", "open", false), []byte("alice"), situationNamed(h.set, "emergency")
		h.publish("heart/alice", `{"bpm":60}`)
		topic := []byte("heart/alice")
		if n := testing.AllocsPerRun(100, func() {
			h.Update(m)
			h.Sensor(topic)
			h.Situation(situation, key, m.Time)
		}); n != 0 {
			t.Errorf("%v allocations", n)
		}
	})
}

func TestOtherTrafficNeverEvictsWhatPoliciesRead(t *testing.T) {
	for name, o := range map[string]Options{"topics": {MaxTopics: 1000}, "bytes": {MaxBytes: 300_000}} {
		t.Run(name, func(t *testing.T) {
			withStore(t, emergency, o, func(t *testing.T, h *harness) {
				h.publish("heart/alice", `{"bpm":60}`)
				for i := range 8000 {
					h.publish(fmt.Sprint("home/bob/", i), "x")
					if topics, bytes := h.Usage(); int64(topics) > h.maxTopics || bytes > h.maxBytes {
						t.Fatalf("%d topics in %d bytes", topics, bytes)
					}
				}
				h.expectValue("heart/alice", `{"bpm":60}`)
				h.expectValue("home/bob/0", "")
				h.expectValue("home/bob/7999", "x")

				topics, _ := h.Usage()
				h.wait(time.Minute)
				if entries, _ := h.sizes(); topics < 900 || entries != topics || h.records(valuesBucket) != topics {
					t.Errorf("%d topics, %d entries, %d records", topics, entries, h.records(valuesBucket))
				}
			})
		})
	}
}

func TestAFullStoreRefusesAndNeverKeepsAStaleValue(t *testing.T) {
	withStore(t, emergency, Options{MaxTopics: 2, MaxBytes: 2500}, func(_ *testing.T, h *harness) {
		h.publish("home/alice/door", "open")
		h.publish("heart/alice", `{"bpm":60}`)
		h.publish("heart/bob", `{"bpm":60}`)
		h.expectValue("home/alice/door", "")
		h.publish("heart/carol", `{"bpm":60}`)
		h.expectValue("heart/carol", "")
		h.expect("emergency", "carol", unknown)
		h.expectLogged("context is full", 1)

		h.publish("heart/bob", `{"bpm":60}`+strings.Repeat(" ", 1000))
		h.expect("emergency", "bob", off)
		h.publish("heart/bob", `{"bpm":60}`+strings.Repeat(" ", 2000))
		h.expect("emergency", "bob", unknown)
		h.expect("emergency", "alice", off)
	})
}

func TestOneOwnerCannotFillTheStoreForOthers(t *testing.T) {
	const greedy = emergency + `  greedy: {when: 'sensor("home/bob/{x}") > 1'}` + "\n"
	for name, o := range map[string]Options{"topics": {MaxTopics: 1000}, "bytes": {MaxBytes: 1 << 20}} {
		t.Run(name, func(t *testing.T) {
			withStore(t, greedy, o, func(_ *testing.T, h *harness) {
				expectRoom := func(user string) {
					// Several owners, as one may happen to count together with bob.
					kept := 0
					for i := range 3 {
						h.publish(fmt.Sprint("heart/", user, i), `{"bpm":60}`)
						if h.state("emergency", fmt.Sprint(user, i)) == off {
							kept++
						}
					}
					if kept < 2 {
						h.t.Errorf("%s: %d of 3 first readings were kept", user, kept)
					}
				}
				for _, payload := range []string{"1", strings.Repeat(" ", 1000)} {
					for i := range 3000 {
						h.publish(fmt.Sprint("home/bob/", i), payload)
					}
					expectRoom(fmt.Sprint("after", len(payload), "bytes"))
				}
				h.use(greedy + `  greedier: {when: 'max(sensor("home/bob/{x}"), "1h") > 1'}`)
				expectRoom("afterwindows")
			})
		})
	}
}

func TestWindows(t *testing.T) {
	const policies = entities + `situations:
  warm: {when: 'mean(sensor("home/{user}/t").c, "5m") > 20'}
  spread: {when: 'min(sensor("home/{user}/t").c, "5m") == 10 and max(sensor("home/{user}/t").c, "5m") == 40'}
  quiet: {when: 'count(sensor("home/{user}/t").c, "30d") == 0'}
  filming: {when: 'count(sensor("home/{user}/camera"), "1m") == 2 and age(sensor("home/{user}/camera")) < 5'}
`
	withStore(t, policies, Options{}, func(_ *testing.T, h *harness) {
		h.expect("quiet", "alice", unknown)
		h.publish("home/alice/t", `{"c":40}`)
		h.wait(time.Minute)
		h.publish("home/alice/t", `{"c":"10"}`)
		h.publish("home/alice/t", `{"c":"unavailable"}`)
		h.publish("home/alice/t", `{"c":1000`)
		h.expect("spread", "alice", on)
		h.restart(time.Minute, policies)
		h.expectChange("warm", "alice", 3*time.Minute, on, off)
		h.expectChange("warm", "alice", time.Minute, off, unknown)
		h.restart(30*24*time.Hour-time.Hour, policies)
		h.expectChange("quiet", "alice", 55*time.Minute, off, on)

		h.publish("home/alice/camera", "\xff\xd8\xff")
		h.publish("home/alice/camera", "\xff\xd8\xff")
		h.expectChange("filming", "alice", 5*time.Second, on, off)

		h.publish("home/alice/t", `{"c":100}`)
		h.clear("home/alice/t")
		h.publish("home/alice/t", `{"c":0}`)
		h.expect("warm", "alice", off)
	})
}
