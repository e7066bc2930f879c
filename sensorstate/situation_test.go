package sensorstate

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
)

func TestForAndHold(t *testing.T) {
	withStore(t, emergency, Options{}, func(t *testing.T, h *harness) {
		h.publish("heart/bob", `{"bpm":60}`)
		h.publish("heart/alice", `{"bpm":171}`)
		h.wait(9 * time.Second)
		h.publish("heart/alice", `{"bpm":60}`) // too short: no start, and so no hold
		h.publish("heart/alice", `{"bpm":171}`)
		h.wait(10 * time.Second)
		h.expectLogged("situation=emergency key=alice state=true", 1) // with no traffic and no decision
		h.expect("emergency", "bob", off)
		h.expect("emergency", "carol", unknown)

		started := time.Now()
		h.publish("heart/alice", `{"bpm":60}`)
		h.wait(5 * time.Minute)
		h.publish("heart/alice", `{"bpm":171}`) // during the hold, this needs no 10 s
		h.publish("heart/alice", `{"bpm":60}`)
		if got := h.Situations("alice"); len(got) != 1 || !got[0].Since.Equal(started) || time.Until(got[0].Until) != 15*time.Minute || h.Situations("bob") != nil {
			t.Errorf("alice has %+v, and bob %+v", got, h.Situations("bob"))
		}
		h.expectChange("emergency", "alice", 15*time.Minute, on, unknown) // the reading is stale by then
		h.expectLogged("key=alice", 2)
		h.expectLogged("171", 0)
	})
}

func TestTheReadingThatStartsASituationIsDeliveredUnderIt(t *testing.T) {
	withStore(t, entities+`situations:
  high: {when: 'sensor("heart/{user}").bpm > 150'}
  alarm: {when: situation.high}
  visitors: {when: 'sensor("home/{user}/guests") > 0'}
policies:
  help: {entities: [heart], when: situation.alarm}
  private: {entities: [diary], effect: deny, when: situation.visitors}
  share: {entities: [diary]}
`, Options{}, func(t *testing.T, h *harness) {
		for _, c := range []struct {
			topic, payload string
			want           bool
		}{
			{"heart/alice", `{"bpm":151}`, true},
			{"heart/alice", `{"bpm":150}`, false},
			{"heart/alice", `{"bpm":151,"bpm":151}`, false},
			{"heart/alice", `{"bpm":151}`, true},
			{"diary/alice", "unknown denies", false},
			{"home/alice/guests", "0", false},
			{"diary/alice", "no visitors", true},
			{"home/alice/guests", "nan", false},
			{"diary/alice", "unknown again", false},
		} {
			m := h.message(c.topic, c.payload, false)
			h.wait(time.Millisecond) // the broker's clock runs on after it stamps a message
			h.Update(m)
			if got := h.mayRead(h.set, "doc", m); got != c.want {
				t.Errorf("%s %s: delivered: %v", c.topic, c.payload, got)
			}
		}
	})
}

func TestSituationsOnTimeAlone(t *testing.T) {
	withStore(t, entities+`situations:
  night: {when: 'time.clock >= "00:05" and time.clock < "00:30"', for: 5m, hold: 2m}
  deep: {when: situation.night, for: 10m}
`, Options{}, func(_ *testing.T, h *harness) {
		h.expectChange("night", "", 10*time.Minute, off, on)
		h.wait(10 * time.Minute)
		h.expectLogged("situation=deep key=\"\" state=true", 1)
		h.expectChange("deep", "", 12*time.Minute, on, off)
	})
}

func TestSensorsThatFixOnlySomeVariables(t *testing.T) {
	withStore(t, entities+`situations:
  leak: {when: 'sensor("home/{user}/window/{room}") == "open" and sensor("weather/rain") > 0 and sensor("home/{user}/away") == true', hold: 1m}
  either: {when: 'sensor("weather/storm") > 0 or sensor("home/{user}/flood") > 0', for: 1m}
`, Options{}, func(_ *testing.T, h *harness) {
		h.publish("weather/rain", "0")
		h.publish("home/alice/window/attic", "open")
		h.publish("home/bob/window/attic", "open")
		h.publish("home/alice/away", "true")
		h.publish("weather/rain", "3")
		h.publish("weather/rain", "0")
		h.expect("leak", "attic/bob", off)
		h.expectChange("leak", "attic/alice", time.Minute, on, off)

		h.expect("either", "carol", unknown) // from now on it is followed
		h.publish("weather/storm", "0")
		h.wait(time.Hour)
		h.publish("weather/storm", "1")
		h.expectChange("either", "carol", time.Minute, off, on)
	})
}

func TestAnOuterSituationNeverSeesAStaleInnerOne(t *testing.T) {
	withStore(t, entities+`situations:
  a_raised: {when: 'sensor("heart/{user}").bpm > 100 and not situation.middle', hold: 1h}
  middle: {when: situation.racing}
  racing: {when: 'sensor("heart/{user}").bpm > 150'}
`, Options{}, func(_ *testing.T, h *harness) {
		for range 3 {
			h.publish("heart/alice", `{"bpm":60}`)
			h.publish("heart/alice", `{"bpm":170}`)
		}
		h.expect("middle", "alice", on)
		h.expect("a_raised", "alice", off)
	})
}

func TestDeepNestingTakesNoExponentialTime(t *testing.T) {
	var policies strings.Builder
	policies.WriteString(entities + `situations:
  a0: {when: 'sensor("heart/{user}").bpm > 100'}
  b0: {when: 'sensor("heart/{user}").bpm > 150'}
`)
	const depth = 12
	for i := range depth {
		fmt.Fprintf(&policies, "  a%d: {when: situation.a%d and situation.b%[2]d}\n  b%[1]d: {when: situation.b%[2]d and situation.a%[2]d}\n", i+1, i)
	}
	withStore(t, policies.String(), Options{}, func(t *testing.T, h *harness) {
		h.publish("heart/alice", `{"bpm":170}`)
		top := situationNamed(h.set, fmt.Sprint("a", depth))
		h.expect(top.Name, "alice", on)
		f := &forecast{Store: h.Store}
		if got := f.Situation(top, []byte("alice"), time.Now().Add(time.Hour)); got != unknown || len(f.known) > 2*depth+2 {
			t.Errorf("%v after %d evaluations", got, len(f.known))
		}
	})
}

func TestLookingAheadChangesNothing(t *testing.T) {
	withStore(t, emergency, Options{}, func(t *testing.T, h *harness) {
		h.publish("heart/alice", `{"bpm":170}`)
		for ahead, want := range map[time.Duration]eval.Truth{time.Second: off, time.Minute: on, 24 * time.Minute: on, 26 * time.Minute: unknown} {
			if got := h.Situation(situationNamed(h.set, "emergency"), []byte("alice"), time.Now().Add(ahead)); got != want {
				t.Errorf("in %v: %v", ahead, got)
			}
		}
		draft := compile(t, entities+`situations: {draft: {when: 'sensor("heart/{user}").bpm > 100'}}`)
		if got := h.Situation(situationNamed(draft, "draft"), []byte("alice"), time.Now()); got != on {
			t.Errorf("a draft is %v", got)
		}
		h.expect("emergency", "alice", off)
		h.expectLogged("situation changed", 0)
	})
}

func TestFlappingCannotFloodTheLog(t *testing.T) {
	withStore(t, entities+`situations: {open: {when: 'sensor("home/{user}/door") == 1'}}`, Options{}, func(_ *testing.T, h *harness) {
		for i := range 1001 {
			h.publish("home/alice/door", fmt.Sprint(1-i%2))
		}
		h.expectLogged("situation changed", linesPerPeriod)
		h.wait(logPeriod)
		h.expectLogged(fmt.Sprint("state=true changes=", 1001-linesPerPeriod), 1)
	})
}

func TestWhatComesAndGoesLeavesNothingBehind(t *testing.T) {
	const policies = emergency + "  outer: {when: situation.emergency}\n"
	withStore(t, policies, Options{}, func(t *testing.T, h *harness) {
		for i := range 100 {
			h.publish(fmt.Sprint("heart/", i), `{"bpm":170}`)
			h.expect("outer", fmt.Sprint("asked", i), unknown)
		}
		h.wait(time.Minute)
		for i := range 100 {
			h.clear(fmt.Sprint("heart/", i))
		}
		h.expectChange("outer", "7", 15*time.Minute, on, unknown)
		h.wait(3 * sweepInterval)
		entries, instances := h.sizes()
		topics, bytes := h.Usage()
		left := []int{entries, instances, topics, int(bytes), int(h.asked.pool.Total()), len(h.timers.heap), h.records(valuesBucket), h.records(situationsBucket)}
		if fmt.Sprint(left) != "[0 0 0 0 0 0 0 0]" {
			t.Errorf("left: %v", left)
		}
		h.publish("heart/7", `{"bpm":170}`)
		h.wait(10 * time.Second)
		h.expectLogged("situation=outer key=7 state=true", 2)
	})
}

// The model counts seconds, and knows nothing of timers, reloads or restarts.
func TestAgainstAPlainModel(t *testing.T) {
	const staleAfter, wait, hold = 7, 3, 5
	const policies = `version: 1
entities: {e: {topics: ["s/{user}"], owner: "{user}", max_age: 6999999999ns}}
situations: {high: {when: 'sensor("s/{user}") > 0', for: 3s, hold: 5s}}
`
	withStore(t, policies, Options{}, func(_ *testing.T, h *harness) {
		random := rand.New(rand.NewPCG(5, 6))
		condition, age, held, unheld, active := unknown, 0, 0, 0, false
		tick := func() {
			if condition == on {
				held, unheld = held+1, 0
			} else {
				held, unheld = 0, unheld+1
			}
			active = (active || held >= wait) && unheld < hold
			if age++; age == staleAfter {
				condition, held = unknown, 0
			}
		}
		for range 1000 {
			switch random.IntN(16) {
			case 0, 1:
				h.publish("s/alice", "1")
				condition, age = on, 0
			case 2:
				h.publish("s/alice", "0")
				condition, age = off, 0
			case 3:
				downtime := random.IntN(15)
				h.restart(time.Duration(downtime)*time.Second, policies)
				for range downtime {
					tick()
				}
			case 4:
				h.use(policies)
			}
			switch {
			case active:
				h.expect("high", "alice", on)
			case condition == on:
				h.expect("high", "alice", off)
			default:
				h.expect("high", "alice", condition)
			}
			h.wait(time.Second)
			tick()
		}
	})
}

func TestConcurrentUse(t *testing.T) {
	const policies = entities + `situations:
  high: {when: 'sensor("heart/{user}").bpm > 150 and sensor("weather/on") > 0'}
  alarm: {when: 'situation.high and count(sensor("heart/{user}").bpm, "1h") > 0'}
policies: {help: {entities: [heart], when: situation.alarm}}
`
	withStore(t, policies, Options{MaxTopics: 50}, func(t *testing.T, h *harness) {
		h.publish("weather/on", "1")
		var group sync.WaitGroup
		for user := range 6 {
			group.Go(func() {
				for i := range 600 {
					m := h.message(fmt.Sprint("heart/", user), fmt.Sprintf(`{"bpm":%d}`, 150+i%2), false)
					h.Update(m)
					if h.mayRead(h.set, "doc", m) != (i%2 == 1) {
						t.Errorf("user %d, reading %d was decided under another", user, i)
					}
					h.publish("weather/on", "1")
					h.publish(fmt.Sprint("home/bob/", i), "x")
					if i%10 == 0 {
						h.clear(m.Topic.Name())
						time.Sleep(sweepInterval / 6)
					}
				}
			})
		}
		group.Go(func() {
			for i := range 60 {
				h.Use(compile(t, strings.Replace(policies, "situations:", fmt.Sprintf("situations:\n  other: {when: situation.high, hold: %ds}", i+1), 1)))
				time.Sleep(sweepInterval / 6)
			}
		})
		group.Wait()
	})
}

func TestDecisionsCannotTakeUnboundedMemory(t *testing.T) {
	withStore(t, entities+`situations:
  silent: {when: 'not has(sensor("heart/{user}"))'}
  long_silent: {when: situation.silent, for: 1m}
`, Options{}, func(t *testing.T, h *harness) {
		h.expect("silent", strings.Repeat("x", maxAskedKeyBytes+1), on)
		h.asked.charge("eve", maxAsked)
		h.expect("silent", "alice", on)
		h.expect("long_silent", "alice", unknown)
		if entries, instances := h.sizes(); entries+instances != 0 {
			t.Errorf("%d entries and %d instances", entries, instances)
		}
	})
}

func TestOneUsersMessagesCannotTakeAllStates(t *testing.T) {
	withStore(t, entities+`situations:
  silent: {when: 'not has(sensor("heart/{user}"))', for: 30s}
`, Options{}, func(t *testing.T, h *harness) {
		ask := func(user, key string) eval.Truth {
			return h.Stored().Situation(user, situationNamed(h.set, "silent"), []byte(key), time.Now())
		}
		h.asked.charge("eve", maxAsked*3/4)
		ask("eve", "made-up")
		ask("alice", "alice")
		h.wait(2 * sweepInterval)
		if hers, others := ask("alice", "alice"), ask("eve", "made-up"); hers != on || others != unknown {
			t.Errorf("alice's is %v, and eve's %v", hers, others)
		}
	})
}
