package evaluator_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// The indexed evaluator must decide as the rules read, for random policy sets.
func TestDecideAgreesWithThePlainRules(t *testing.T) {
	seen := map[evaluator.Reason]int{}
	for seed := range uint64(100) {
		g := generator{rand.New(rand.NewPCG(seed, 1))}
		files := g.files()
		model := parse(t, files...)
		set := compileWith(t, evaluator.Options{}, model)
		message := new(evaluator.Message)
		for range 300 {
			q := g.question()
			message.Reset(set.Topic(q.topic), []byte(`{"v":`+q.value+`}`), 0, false, noon)
			r := &evaluator.Request{Requester: set.Requester(q.client), Message: message, Access: q.access, Purpose: q.purpose, Now: noon}
			got := set.Decide(r)
			verdict, by := decidePlainly(model, q)
			if got.Verdict != verdict || got.Policy.Definition() != by {
				t.Fatalf("seed %d: %+v\ngot %s, want %s by %+v\n%s", seed, q, brief(got), verdict, by, strings.Join(files, "---\n"))
			}
			seen[got.Reason]++
			checkPossible(t, set, r, got, g.question())
		}
	}
	for reason := evaluator.NoPolicy; reason <= evaluator.UnknownDeny; reason++ {
		if seen[reason] < 100 {
			t.Errorf("only %d decisions because %s", seen[reason], reason)
		}
	}
}

// checkPossible asks what could happen with another payload and client id, and expects to find got among it.
func checkPossible(t *testing.T, set *evaluator.Set, r *evaluator.Request, got evaluator.Decision, other question) {
	t.Helper()
	blind := *r
	blind.Message = &evaluator.Message{Topic: r.Message.Topic, Payload: []byte(`{"v":` + other.value + `}`)}
	blind.Requester = set.Requester(evaluator.Client{Name: r.Requester.Name, ClientID: other.client.ClientID})
	ways := evaluator.Possible(set, &blind, evaluator.Changing)
	if !slices.ContainsFunc(ways, func(w evaluator.Way) bool { return w.Verdict == got.Verdict && w.Policy == got.Policy }) {
		t.Fatalf("%s on %s is not among the possible %v", brief(got), r.Message.Topic.Name(), ways)
	}
	blind.Purpose = ""
	if got.Verdict != evaluator.Denied && evaluator.Could(set, &blind, evaluator.Changing).Verdict == evaluator.Denied {
		t.Fatalf("%s on %s is said to be impossible", brief(got), r.Message.Topic.Name())
	}
	if same := evaluator.Could(set, r, evaluator.Clock); same != got { // no condition here reads the clock
		t.Fatalf("with nothing open that matters: %s, want %s", brief(same), brief(got))
	}
}

type question struct {
	client         evaluator.Client
	topic, purpose string
	access         policy.Access
	value          string // of payload.v, in JSON
}

type generator struct{ *rand.Rand }

func (g generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g generator) name() string { return g.pick("ann", "bob", "cy", "7", "ann-dev") }

func (g generator) question() question {
	levels := []string{g.pick("own", "own", "own", "a", "a", "b", "ann", "$SYS", "")}
	for range g.IntN(4) {
		levels = append(levels, g.pick("ann", "ann", "bob", "7", "a", "a", "b", "x-7", ""))
	}
	return question{
		client:  evaluator.Client{Name: g.pick(g.name(), g.name(), g.name(), "cy", "", "ann/a", "+"), ClientID: g.pick("7", "a", "", "a/b")},
		topic:   strings.Join(levels, "/"),
		purpose: g.pick("", "", "", "", "", "", "", "", "", "care", "study", "study/heart"),
		access:  policy.Access(g.IntN(2)),
		value:   g.pick("1", "2", "7", `"7"`, `"7.0"`, `"ann"`, "true", "null"),
	}
}

func (g generator) pattern(variables ...string) string {
	levels := []string{g.pick("a", "b", "$SYS", "+", g.pick(variables...))}
	for range g.IntN(3) {
		levels = append(levels, g.pick("a", "b", "ann", "+", g.pick(variables...)))
	}
	if g.IntN(3) > 0 {
		levels = append(levels[:g.IntN(len(levels)+1)], "#")
	}
	return strings.Join(levels, "/")
}

func (g generator) files() []string {
	var b strings.Builder
	b.WriteString("requesters:\n")
	for _, name := range []string{"ann", "bob", "7"} {
		fmt.Fprintf(&b, "  %q: {attributes: {%s}%s}\n", name, g.pick("", "w: 1", "w: 7", `w: "7"`, "w: ann"),
			g.pick("", ", purposes: [care]", ", purposes: [study]", ", purposes: [care, study/heart]"))
	}
	b.WriteString("entities:\n" + `  e0: {topics: ["own/{u}/#"], owner: "{u}", things: ["{u}-dev"], data: d0, attributes: {w: 1}}` + "\n")
	entities, kinds, filters := []string{"e0"}, []string{"d0"}, map[string]bool{}
	for range g.IntN(8) {
		pattern, owner := g.pattern("+"), g.pick("null", "ann", "bob")
		if filters[pattern] {
			continue
		}
		filters[pattern] = true
		if strings.Contains(pattern, "+") {
			pattern, owner = strings.Replace(pattern, "+", "{u}", 1), g.pick(owner, `"{u}"`, `"{u}-dev"`)
		}
		entities, kinds = append(entities, fmt.Sprint("e", len(entities))), append(kinds, g.pick("d0", "d1"))
		fmt.Fprintf(&b, "  %s: {topics: [%q], owner: %s, data: %s, attributes: {%s}}\n",
			entities[len(entities)-1], pattern, owner, kinds[len(kinds)-1], g.pick("", "w: 7"))
	}
	files := []string{b.String() + g.policies(g.IntN(60), entities, kinds, "-1", "0", "0", "1", "1000", "1001")}
	for _, owner := range []string{"ann", "bob"}[:g.IntN(3)] {
		files = append(files, fmt.Sprintf("owner: %s\nentities: {mine: {topics: [\"own/%[1]s/a/#\"], things: [cy], data: mine, attributes: {w: 2}}}\n", owner)+
			g.policies(g.IntN(15), []string{"e0", "mine"}, []string{"d0", "mine"}, "0", "1", "1000"))
	}
	g.Shuffle(len(files), func(i, j int) { files[i], files[j] = files[j], files[i] })
	return files
}

func (g generator) policies(n int, entities, kinds []string, priorities ...string) string {
	text := "policies:\n"
	for i := range n {
		byData, byEntity := "data: "+g.pick(kinds...), "entities: "+g.pick(entities...)
		byTopic := fmt.Sprintf("topics: [%q, %q]", g.pattern("{requester}", "x-{client_id}", "+"), g.pattern("+"))
		keys := slices.DeleteFunc([]string{
			g.pick(byData, byData, byData, byEntity, byTopic, byData+", "+byEntity, byData+", "+byTopic),
			"priority: " + g.pick(priorities...),
			g.pick("", "", "effect: deny", "constraints: [{keep: [v]}]"),
			g.pick("", "", "", "", "from: 2026-01-07T12:00:00Z", "from: 2026-01-07T12:00:01Z", "until: 2026-01-07T12:00:00Z", "until: 2026-01-07T12:00:01Z"),
			g.pick("", "access: [write]", "access: [read, write]"),
			g.pick("", "", "", "purposes: [care]", "purposes: [study]", "purposes: [study/heart]"),
		}, func(key string) bool { return key == "" })
		if g.IntN(20) > 0 {
			keys = append(keys, fmt.Sprintf("when: %q", g.condition(2)))
		}
		text += fmt.Sprintf("  p%d: {%s}\n", i, strings.Join(keys, ", "))
	}
	return text
}

func (g generator) condition(depth int) string {
	if depth > 0 {
		switch g.IntN(8) {
		case 0:
			return "not (" + g.condition(depth-1) + ")"
		case 1, 2, 3:
			return "(" + g.condition(depth-1) + ") " + g.pick("and", "and", "or") + " (" + g.condition(depth-1) + ")"
		}
	}
	subject, constant := g.pick("requester.name", "entity.owner"), func() string { return `"` + g.name() + `"` }
	if g.IntN(2) == 0 {
		subject, constant = g.pick("requester.w", "entity.w", "payload.v"), func() string { return g.pick("1", "2", "7", `"7"`, `"7.0"`, `"ann"`) }
	}
	return g.pick(
		subject+" == "+constant(), subject+" == "+constant(), constant()+" == "+subject, subject+" != "+constant(),
		subject+" in ["+constant()+", "+constant()+"]", "payload.v > 1", "requester.w == entity.w", "has("+subject+")")
}
