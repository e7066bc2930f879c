package evaluator_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

func TestDecideAllocatesNothing(t *testing.T) {
	for _, c := range conditions {
		// This Context allocates for a situation, and regexp does under the race detector.
		if strings.Contains(c.text, "situation.") || strings.Contains(c.text, `matches "^`) {
			continue
		}
		set, r := conditionRequest(t, c.text, body)
		raw := []byte(body)
		if n := testing.AllocsPerRun(10, func() {
			r.Message.Reset(r.Message.Topic, raw, 1, true, noon)
			fresh := *r
			set.Decide(&fresh)
		}); n != 0 {
			t.Errorf("%s: %v allocations", c.text, n)
		}
	}
}

type allOn struct{ *world }

func (allOn) Situation(*evaluator.Situation, []byte, time.Time) evaluator.Truth { return yes }

func TestDeliveryAllocatesNothingOnceTheResultIsKnown(t *testing.T) {
	set := compile(t, homes, `
owner: alice
policies: {p: {topics: ["home/+/{requester}"], when: situation.away, constraints: [{round: {step: 10}}]}}
`)
	r := request(set, "bob", read, "home/alice/bob", "87")
	r.Context = allOn{}
	var got evaluator.Outcome
	if n := testing.AllocsPerRun(10, func() {
		set.Observe(r.Message, nil)
		got = apply(set, r)
	}); n != 0 || string(got.Payload) != "90" {
		t.Errorf("%v allocations for %q", n, got.Payload)
	}
}

func TestTopicIsOneAllocation(t *testing.T) {
	set := compile(t, hearts+"policies: {p: {data: [pulse]}, q: {topics: [h/+]}}")
	if n := testing.AllocsPerRun(10, func() { set.Topic("h/alice") }); n != 1 {
		t.Errorf("%v allocations", n)
	}
}

// shape is a way for a policy set to grow. Its i-th policy of n lets r<i> read the
// topic of each owner u<j> for whom j%n is i.
type shape struct {
	name  string
	files func(policies int) []string
}

func lines(n int, format string) string {
	var b strings.Builder
	for i := range n {
		b.WriteString("  " + strings.ReplaceAll(format, "%d", fmt.Sprintf("%06d", i)) + "\n")
	}
	return b.String()
}

const (
	oneEntity  = `entities: {e: {topics: ["t/+/{user}"], owner: "{user}", data: d}}` + "\n"
	anEntity   = `e%d: {topics: ["t/%d/{user}"], owner: "{user}", data: d}`
	aRequester = `when: requester.kind == "user" and requester.name == "r%d" and payload.v > 0`
)

var shapes = []shape{
	{name: "each on its entity", files: func(n int) []string {
		return []string{"entities:\n" + lines(n, anEntity) + "policies:\n" + lines(n, `p%d: {entities: e%d, `+aRequester+`}`)}
	}},
	{name: "all on one entity", files: func(n int) []string {
		return []string{oneEntity + "policies:\n" + lines(n, `p%d: {entities: e, `+aRequester+`}`)}
	}},
	{name: "all on one kind of data", files: func(n int) []string {
		return []string{"entities:\n" + lines(n, anEntity) + "policies:\n" + lines(n, `p%d: {data: d, `+aRequester+`}`)}
	}},
	{name: "each on its topics", files: func(n int) []string {
		return []string{oneEntity + "policies:\n" + lines(n, `p%d: {topics: "t/%d/#", `+aRequester+`}`)}
	}},
	{name: "each in an owner's file", files: func(n int) []string {
		files := []string{oneEntity}
		for file := range strings.Lines(lines(n, `{owner: u%d, policies: {p: {data: d, `+aRequester+`}}}`)) {
			files = append(files, file)
		}
		return files
	}},
}

func TestCompileTakesLinearMemory(t *testing.T) {
	for _, s := range shapes {
		var perPolicy []uint64
		for _, n := range []int{100, 1000} {
			model := parse(t, s.files(n)...)
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			compileWith(t, evaluator.Options{}, model)
			runtime.ReadMemStats(&after)
			perPolicy = append(perPolicy, (after.TotalAlloc-before.TotalAlloc)/uint64(n))
		}
		if perPolicy[1] > perPolicy[0]*3/2 {
			t.Errorf("%s: %d bytes for each of 100 policies, but %d for each of 1000", s.name, perPolicy[0], perPolicy[1])
		}
	}
}

func BenchmarkCompile(b *testing.B) {
	for _, s := range shapes {
		for _, n := range []int{10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", s.name, n), func(b *testing.B) {
				model := parse(b, s.files(n)...)
				b.ReportAllocs()
				for b.Loop() {
					compileWith(b, evaluator.Options{}, model)
				}
			})
		}
	}
}

// BenchmarkDecide decides a new message each time, and decodes its payload. With
// "all", each owner takes a turn, so that a large set also pays for not fitting
// the processor's caches. With "ten", the same ten are busy whatever the size.
func BenchmarkDecide(b *testing.B) {
	for _, s := range shapes {
		for _, size := range []struct{ policies, owners int }{{10, 10}, {10_000, 100_000}} {
			b.Run(fmt.Sprintf("%s/%d policies %d owners", s.name, size.policies, size.owners), func(b *testing.B) {
				set := compile(b, s.files(size.policies)...)
				requesters, topics := make([]*evaluator.Requester, size.policies), make([]*evaluator.Topic, size.owners)
				for i := range requesters {
					requesters[i] = set.Requester(evaluator.Client{Name: fmt.Sprintf("r%06d", i)})
				}
				for j := range topics {
					topics[j] = set.Topic(fmt.Sprintf("t/%06d/u%06d", j%size.policies, j))
				}
				b.Run("ten", func(b *testing.B) { decideInTurn(b, set, requesters, topics, size.policies/10, size.policies) })
				b.Run("all", func(b *testing.B) { decideInTurn(b, set, requesters, topics, 1, size.owners) })
			})
		}
	}
}

func decideInTurn(b *testing.B, set *evaluator.Set, requesters []*evaluator.Requester, topics []*evaluator.Topic, step, end int) {
	r, raw := &evaluator.Request{Message: new(evaluator.Message), Now: noon}, []byte(`{"v":1}`)
	b.ReportAllocs()
	for j := 0; b.Loop(); j = (j + step) % end {
		r.Requester = requesters[j%len(requesters)]
		r.Message.Reset(topics[j], raw, 0, false, noon)
		// Owners without a file of their own share nothing.
		if d := set.Decide(r); d.Verdict != evaluator.Granted && j < len(requesters) {
			b.Fatalf("%s: %s", topics[j].Name(), d.Reason)
		}
	}
}

func BenchmarkTopic(b *testing.B) {
	set := compile(b, homes)
	b.ReportAllocs()
	for b.Loop() {
		set.Topic("home/alice/kitchen/lamp")
	}
}
