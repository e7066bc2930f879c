package policy

import (
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"
)

var anyName = anyText.Filter(func(s string) bool {
	return strings.TrimSpace(s) != "" && len(s) <= maxNameBytes && !strings.ContainsFunc(s, unicode.IsControl)
})

func drawOwnerFile(t *rapid.T) *OwnerFile {
	item := func() Item {
		return Item{Name: anyName.Draw(t, "name"), Description: anyText.Draw(t, "description"), FileOwner: "alice"}
	}
	e := &Entity{
		Item: item(), Topics: []Pattern{drawSensor(t).Topic}, Owner: Template{{Text: "alice"}},
		Things: []Template{{{Text: rapid.StringMatching(`[a-z{}"' ]{1,6}x`).Draw(t, "thing")}}}, Data: anyName.Draw(t, "data"), MaxAge: time.Minute,
		Fields:     map[string][]string{anyName.Draw(t, "kind of a field"): {"a.*", `b\.c`}},
		Attributes: map[string]Value{"k" + anyName.Draw(t, "key"): anyScalar.Draw(t, "attribute")},
	}
	s := &Situation{Item: item(), When: &Check{Operand: drawSensor(t)}, For: 90 * time.Second, Hold: 48 * time.Hour}
	params := appendJSONText([]byte(`{"field":["a",null,0.10,{}],"value":`), anyText.Draw(t, "value"))
	p := &Policy{
		Item: item(), Priority: rapid.IntRange(0, MaxOwnerPriority).Draw(t, "priority"),
		Data: []string{e.Data}, Entities: []*Entity{e}, Topics: e.Topics, Purposes: []string{"care/acute"},
		Access:      rapid.SampledFrom([][]Access{{Read}, {Write}, {Read, Write}}).Draw(t, "access"),
		When:        drawCondition(t, 2, "", func() string { return s.Name }),
		Constraints: []Constraint{{Kind: anyName.Draw(t, "kind"), Params: append(params, '}')}},
	}
	stop := &Policy{Item: Item{Name: "stop sharing", FileOwner: "alice"}, Deny: true, Data: p.Data, Access: []Access{Read}}
	stop.From = Moment{Time: time.Date(2026, 12, 24, 0, 0, 0, 0, time.UTC), IsDate: true}
	stop.Until = Moment{Time: time.Unix(2e9, rapid.Int64Range(0, 1e9).Draw(t, "until"))}
	if rapid.Bool().Draw(t, "history") {
		p.Access, p.Lookback = append(p.Access, History), 36*time.Hour
	}
	d := &Derivation{Item: Item{FileOwner: "alice"}, From: p.Data, Reveals: anyName.Draw(t, "reveals")}
	return &OwnerFile{"alice", []*Entity{e}, []*Situation{s}, []*Policy{p, stop}, []*Derivation{d}}
}

func TestOwnerFilesWriteAndReadBack(t *testing.T) {
	operators := File{Path: "a", Data: []byte(`entities: {home: {topics: "home/{user}/#", owner: "{user}"}}`)}
	resolved := cmp.Options{cmpopts.IgnoreFields(Entity{}, "Enclosing"), cmpopts.IgnoreFields(SituationRef{}, "Situation")}
	rapid.Check(t, func(t *rapid.T) {
		want := drawOwnerFile(t)
		text := want.Marshal()
		m, err := Parse(operators, File{Path: "b", Data: text, Owner: "alice"})
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, m.OwnerFile("alice"), sameMeaning, resolved); diff != "" {
			t.Fatalf("%s\n%s", text, diff)
		}
	})
}

func TestAnyNameCanOwnAFile(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		owner := anyName.Draw(t, "owner")
		if _, err := Parse(File{Data: (&OwnerFile{Owner: owner}).Marshal(), Owner: owner}); err != nil {
			t.Fatal(err)
		}
	})
}

func TestAHalfBuiltPolicyIsNotWrittenAsAnOpenOne(t *testing.T) {
	everything := []Pattern{{Levels: []Level{{Kind: LevelRest}}}}
	for name, p := range map[string]*Policy{
		"an empty and":      {Topics: everything, When: &Composite{Connective: And}},
		"an empty or":       {Topics: everything, When: &Composite{Connective: Or}},
		"broken parameters": {Topics: everything, Constraints: []Constraint{{Kind: "keep", Params: []byte("[a]\n    priority: 5")}}},
		"no subject":        {Priority: 1},
	} {
		p.Name = name
		if _, err := Parse(File{Data: (&OwnerFile{Owner: "alice", Policies: []*Policy{p}}).Marshal()}); err == nil {
			t.Errorf("a policy with %s loads", name)
		}
	}
}
