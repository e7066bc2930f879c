package constraint

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	tooSoon    = "!throttle: too soon after the last message"
	fewSamples = "!average: the payload has too few readings in the window to be averaged"
)

func TestThrottle(t *testing.T) {
	c, first := compile(t, `throttle {"every":"1m"}`), input("\xff binary")
	preview := *first
	preview.Preview = true
	expect(t, c, &preview, "\xff binary")
	expect(t, c, first, "\xff binary")
	expect(t, c, first, "\xff binary") // bob's second client
	expect(t, c, later(first, 0, "another"), tooSoon)
	resubscribed := *first
	resubscribed.Now = first.Now.Add(time.Millisecond)
	expect(t, c, &resubscribed, tooSoon)
	expect(t, c, &preview, "\xff binary")
	empty := later(first, time.Second, "")
	expect(t, c, empty, tooSoon)
	empty.Retain = true
	expect(t, c, empty, "")
	expect(t, c, later(first, -time.Hour, "2"), tooSoon)

	reloaded := compile(t, `round {"step":1} | throttle {"every":"60s"}`)
	expect(t, reloaded, later(first, 59*time.Second, "2"), tooSoon)
	for _, differ := range []func(*Input){
		func(in *Input) { in.Requester = "carol" },
		func(in *Input) { in.Topic += "2" },
		func(in *Input) { in.Write = true },
		func(in *Input) { in.Policy = "another" },
		func(in *Input) { in.Author = "another" },
	} {
		other := later(first, time.Second, "3")
		differ(other)
		expect(t, c, other, "3")
	}
	expect(t, c, later(first, time.Minute, "4"), "4")
}

type recordMap map[string][]byte

func (m recordMap) Put(key string, record []byte) { m[key] = record }
func (m recordMap) Delete(key string)             { delete(m, key) }

func TestThrottlesAreSavedWhileTheyRun(t *testing.T) {
	long, short := compile(t, `throttle {"every":"1m"}`), compile(t, `throttle {"every":"100ms"}`)
	first, records := input("1"), recordMap{}
	restart := func(after time.Duration, want int) {
		t.Helper()
		SaveThrottles(first.State, records, first.Now.Add(after))
		first.State = NewState([]byte("secret"))
		for key, record := range records {
			if err := LoadThrottle(first.State, key, record); err != nil {
				t.Fatal(err)
			}
			if LoadThrottle(first.State, key, record[1:]) == nil || LoadThrottle(first.State, key[1:], record) == nil {
				t.Error("a record that is cut short was loaded")
			}
		}
		if len(records) != want {
			t.Errorf("%d records after %v, want %d", len(records), after, want)
		}
	}
	SaveThrottles(first.State, records, first.Now)
	expect(t, long, first, "1")
	other := later(first, 0, "1")
	other.Policy = "short"
	expect(t, short, other, "1")
	restart(time.Second, 1)
	expect(t, long, later(first, 59*time.Second, "2"), tooSoon)
	expect(t, long, later(first, time.Minute, "3"), "3")
	restart(61*time.Second, 1)
	expect(t, long, later(first, 119*time.Second, "4"), tooSoon)
	restart(2*time.Minute, 0)
}

// Data folders hold these bytes, so they must never change.
func TestTheStoredFormatOfAThrottle(t *testing.T) {
	in, records := input("1"), recordMap{}
	in.Topic, in.Requester, in.Owner, in.Policy, in.Now = "a/b", "bob", "alice", "p", time.Unix(0, 1)
	SaveThrottles(in.State, records, in.Now)
	expect(t, compile(t, `throttle {"every":"1s"}`), in, "1")
	SaveThrottles(in.State, records, in.Now)
	if got := fmt.Sprintf("%x", records); got != "map[cd54932128b4552f126e50095089a25b:0000000000000001000000003b9aca012bd806c97f0e00af]" {
		t.Errorf("it is stored as %s", got)
	}
}

func TestThrottleLetsOneOfManyThrough(t *testing.T) {
	c, first := compile(t, `throttle {"every":"1m"}`), input("1")
	var passed atomic.Int32
	var wg sync.WaitGroup
	for i := range 50 {
		wg.Go(func() {
			if result(c, later(first, 0, strconv.Itoa(i))) != tooSoon {
				passed.Add(1)
			}
		})
	}
	if wg.Wait(); passed.Load() != 1 {
		t.Errorf("%d passed", passed.Load())
	}
}

func TestFullStateWithholdsUntilEntriesExpire(t *testing.T) {
	c, first := compile(t, `throttle {"every":"1m"}`), input("1")
	first.State.throttles.limit = 2 * tableShards
	passing := func(prefix string, at time.Duration) (passed int) {
		for i := range 2000 {
			in := later(first, at, "1")
			if in.Topic = prefix + strconv.Itoa(i); result(c, in) == "1" {
				passed++
			}
		}
		return passed
	}
	got := [...]int{passing("a", 0), passing("b", 30*time.Second), passing("a", 40*time.Second), passing("b", 61*time.Second)}
	if want := [...]int{2 * tableShards, 0, 0, 2 * tableShards}; got != want {
		t.Errorf("passed %v, want %v", got, want)
	}
}

func TestOneOwnerCannotFillTheStateForOthers(t *testing.T) {
	for _, chain := range []string{`throttle {"every":"1m"}`, `average {"window":"1m","min_samples":1}`} {
		c, first := compile(t, chain), input("1")
		first.State.throttles.limit, first.State.averages.limit = 16*tableShards, 16*tableShards
		passes := func(owner string, topic int) bool {
			in := later(first, 0, "1")
			in.Owner, in.Topic = owner, owner+strconv.Itoa(topic)
			return result(c, publish(c, in)) == "1"
		}
		passed := 0
		for i := range 5000 {
			if passes("eve", i) {
				passed++
			}
		}
		if passed != 14*tableShards || !passes("alice", 0) {
			t.Errorf("%s: eve has %d entries, or alice none", chain, passed)
		}
	}
}

func TestAnAverageHoldsNothingOfAnEarlierOwner(t *testing.T) {
	c, first := compile(t, `average {"window":"5m","min_samples":1}`), input("10")
	first.Owner = "alice"
	second := later(publish(c, first), time.Second, "20")
	second.Owner = "bob"
	expect(t, c, publish(c, second), "20")
}

// publish observes a message, as the broker does before anyone reads it.
func publish(c *Chain, in *Input) *Input {
	c.Observe(in)
	return in
}

func TestAverage(t *testing.T) {
	const chain = `average {"window":"5m"}`
	c, first := compile(t, chain), input("10")
	compile(t, chain).Observe(first) // a second policy with the same constraint
	expect(t, c, publish(c, first), fewSamples)
	expect(t, c, first, fewSamples)
	second := publish(c, later(first, time.Minute, "20"))
	expect(t, c, second, "15")
	publish(c, later(first, 2*time.Minute, "nan"))
	publish(c, later(first, 2*time.Minute, "null"))

	reloaded := compile(t, chain+` | round {"step":0.1}`)
	expect(t, reloaded, publish(reloaded, later(first, 3*time.Minute, `"40"`)), `"23.3"`)
	expect(t, c, second, "15") // later readings are no part of an earlier message

	last := publish(c, later(first, 5*time.Minute, "0.3"))
	last.Now = last.Now.Add(time.Hour) // fetched as a retained message
	expect(t, c, last, "20.1")
	expect(t, c, publish(c, later(first, time.Hour, "99")), fewSamples)
}

func TestAverageKeepsSeriesApart(t *testing.T) {
	c := compile(t, `range {"field":"*","max":100} | throttle {"every":"1h"} | average {"field":"*","window":"1m"}`)
	first := publish(c, input(`{"a":1,"b":10}`))
	other := later(first, time.Second, `{"a":50,"b":50}`)
	other.Topic += "2"
	publish(c, other)
	publish(c, later(first, time.Second, `{"a":999}`))
	expect(t, c, publish(c, later(first, 2*time.Second, `{"b":20,"a":2}`)), `{"b":15,"a":1.5}`)
}

func TestAverageOfWrites(t *testing.T) {
	c, first := compile(t, `average {"window":"1m","min_samples":1}`), input("10")
	first.Write = true
	expect(t, c, first, "10")
	preview := later(first, time.Second, "1000")
	preview.Preview = true
	expect(t, c, publish(c, preview), "10")
	expect(t, c, later(first, 2*time.Second, "20"), "15")
}

func TestSeriesStaysSmall(t *testing.T) {
	var s series
	for i := range int64(10000) {
		s.add(messageID{published: i + 1}, 0, i/7, 1)
	}
	if len(s.slots) != windowSlots {
		t.Errorf("%d slots", len(s.slots))
	}
}

func TestWithoutStateOnlyRehearsalsPass(t *testing.T) {
	for _, chain := range []string{`noise {"scale":1}`, `pseudonymize {}`, `average {"window":"1m"}`, `throttle {"every":"1m"}`} {
		c, in := compile(t, chain), input("5")
		for _, in.State = range []*State{NewState(nil), nil} {
			if _, err := c.Apply(in); err == nil {
				t.Errorf("%s passes without a key", chain)
			}
		}
		in.Preview = true
		if _, err := c.Apply(in); err != nil {
			t.Errorf("%s: %v", chain, err)
		}
	}
}

func TestNoiseIsOneDrawForAMessage(t *testing.T) {
	const raw = `[87.5,87.5,87.5,87.5]`
	c := compile(t, `noise {"field":"*","scale":5}`)
	want := result(c, input(raw))
	if values := strings.Split(strings.Trim(want, "[]"), ","); values[0] == values[1] && values[1] == values[2] {
		t.Errorf("fields share a draw: %s", want)
	}
	elsewhere := later(input(raw), time.Hour, raw) // another node, or after a restart
	elsewhere.Requester = "carol"
	expect(t, c, elsewhere, want)
	expect(t, compile(t, `keep "*" | noise {"field":["3","2","1","0"],"scale":5.0}`), elsewhere, want)
	if elsewhere.State = NewState([]byte("other")); result(c, elsewhere) == want {
		t.Error("the key does not matter")
	}
}

func TestNoiseIsLaplaceAndHidesLowDigits(t *testing.T) {
	const draws, value = 5000, 87.123456
	noise := func(chain string, i int) float64 {
		got := result(compile(t, chain), input(fmt.Sprintf(`{"v":%v,"n":%d}`, value, i)))
		text := regexp.MustCompile(`^\{"v":(-?\d+(\.\d)?),`).FindStringSubmatch(got)
		if text == nil {
			t.Fatalf("got %s", got)
		}
		f, _ := strconv.ParseFloat(text[1], 64)
		return f - value
	}
	var mean, spread, tail, alike float64
	for i := range draws {
		n := noise(`noise {"field":"v","scale":2}`, i)
		mean, spread = mean+n/draws, spread+math.Abs(n)/draws
		if math.Abs(n) > 6 {
			tail += 1.0 / draws
		}
		alike += n * noise(`noise {"field":"v","scale":4}`, i) / draws / 16
	}
	if math.Abs(mean) > 0.15 || math.Abs(spread-2) > 0.1 || math.Abs(tail-math.Exp(-3)) > 0.01 || math.Abs(alike) > 0.06 {
		t.Errorf("mean %v, mean deviation %v, tail %v, correlation between scales %v", mean, spread, tail, alike)
	}
}

func TestPseudonyms(t *testing.T) {
	c := compile(t, `pseudonymize {"topic":"user"} | pseudonymize {"field":"who"}`)
	apply := func(in *Input) Output {
		out, err := c.Apply(in)
		if err != nil || !out.Pseudonymized || out.Levels != 1<<1 {
			t.Fatalf("%+v, %v", out, err)
		}
		return out
	}
	// The value is pinned: readers store pseudonyms, so a release must not change them.
	const name = "pca7d788763cc2018"
	out := apply(input(`{"who":"\u0061lice"}`))
	if out.Topic != "health/"+name+"/heart" || string(out.Payload) != `{"who":"`+name+`"}` {
		t.Errorf("got %s %s", out.Topic, out.Payload)
	}
	if cleared := apply(input("")); cleared.Topic != out.Topic || len(cleared.Payload) != 0 {
		t.Errorf("an empty payload gives %+v", cleared)
	}
	carol, rekeyed := input(""), input("")
	carol.Requester, rekeyed.State = "carol", NewState([]byte("other"))
	if apply(carol).Topic == out.Topic || apply(rekeyed).Topic == out.Topic || !c.PerRequester() {
		t.Error("pseudonyms can be linked")
	}
	expect(t, c, input(`{"who":7}`), result(c, input(`{"who":"7"}`)))
	expect(t, c, input(`{"who":["alice"]}`), `!pseudonymize: field "who" is neither text nor a number`)
	for _, variables := range []Variables{nil, levels{}, levels{"user": 3}} {
		in := input("")
		in.Variables = variables
		expect(t, c, in, "!pseudonymize: the topic has no level for the variable")
	}
}
