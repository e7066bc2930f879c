package policy

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/rogpeppe/go-internal/txtar"
)

var update = flag.Bool("update", false, "rewrite the expected errors in testdata")

// sameMeaning compares models and conditions without regard to where things stand.
var sameMeaning = cmp.Options{
	cmpopts.IgnoreTypes(Pos{}), cmpopts.IgnoreUnexported(Model{}), cmpopts.IgnoreFields(Constraint{}, "Keys"),
	cmpopts.IgnoreFields(Test{}, "IP"), cmpopts.EquateEmpty(),
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func parseTexts(texts ...string) (*Model, error) {
	var files []File
	for i, text := range texts {
		files = append(files, File{Path: fmt.Sprintf("%d.yaml", i), Data: []byte(text)})
	}
	return Parse(files...)
}

func mustParse(t testing.TB, texts ...string) *Model {
	t.Helper()
	m, err := parseTexts(texts...)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestParseReadsEverySection(t *testing.T) {
	m := mustParse(t, string(readFile(t, "testdata/ward.yaml")))
	heart, emergency, care, relatives, test := m.Entities[0], m.Situations[0], m.Policies[0], m.Policies[1], m.Tests[0]
	for _, c := range []struct{ got, want any }{
		{m.Requesters[1].Attributes["family_of"].String(), `["alice", "zoë"]`},
		{[]any{m.Requesters[0].Kind, m.Requesters[3].Kind, m.Requesters[4].Admin}, []any{"user", "application", true}},
		{heart.Things, []Template{{{Variable: "user"}, {Text: "-watch"}}}},
		{[]any{heart.Data, heart.MaxAge, heart.History, heart.Format}, []any{"heart_rate", 10 * time.Minute, true, "json"}},
		{heart.Attributes["site"].Object["lat"].Number, 48.745},
		{len(m.Entities[2].Owner), 0},
		{[]any{emergency.For, emergency.Hold, emergency.Variables}, []any{10 * time.Second, 15 * time.Minute, []string{"user"}}},
		{care.When.String(), `requester.role == "doctor" and situation.emergency`},
		{care.When.(*Composite).Terms[1].(*SituationRef).Situation == emergency, true},
		{[]any{care.Priority, care.Access, care.Deny, m.Policies[2].Deny}, []any{100, []Access{Read}, false, true}},
		{string(relatives.Constraints[0].Params), `["lat","lon","tst"]`},
		{relatives.Constraints[1].Keys["meters"].String(), "0.yaml:49:20"},
		{m.Derivations[0].Reveals, "presence"},
		{string(test.Payload), `{"lon":9.10,"lat":48.7451}`},
		{test.At.UTC().Hour(), 11},
		{test.Expect, Expectation{Decision: "granted", Policy: "care_in_emergency"}},
	} {
		if diff := cmp.Diff(c.want, c.got, sameMeaning); diff != "" {
			t.Error(diff)
		}
	}
}

func TestPoliciesAreOrderedByPathThenAsWritten(t *testing.T) {
	m, err := Parse(
		File{Path: "b.yaml", Data: []byte("policies: {a: {topics: x}}")},
		File{Path: "a.yaml", Data: []byte("policies: {z: {topics: x}, y: {topics: x}}")})
	if err != nil || m.Policies[0].Name+m.Policies[1].Name+m.Policies[2].Name != "zya" {
		t.Errorf("got %v, %v", m, err)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	clean := string(readFile(t, "testdata/ward.yaml"))
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(replace("\n", "\r\n"))) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	want := mustParse(t, clean)
	for name, text := range map[string]string{
		"byte-order mark":      "\ufeff" + clean,
		"UTF-16 with CRLF":     string(wide),
		"trailing white space": replace("\n", " \t\n"),
		"several documents":    "%YAML 1.2\n---\n" + replace("\n\n", "\n---\n") + "...\n---\n",
		"one value for a list": replace("[care]", "care", "[location]", "location", "[read]", "read", "  - {from", "  {from"),
		"upper case":           replace("[read]", "[READ]", "deny", "Deny", "json", "JSON", "granted", "GRANTED"),
		"yes for true":         replace("history: true", "history: yes", "admin: true", "admin: On"),
		"bare variable":        replace(`owner: "{user}"`, "owner: {user}"),
		"time with a space":    replace("01T12:00:00+01:00", "01 12:00:00+0100"),
		"short hour":           replace(`"06:00"`, `"6:00"`),
		"tabs inside a line":   replace("entity.owner in requester", "entity.owner\tin\trequester", "for: ", "for:\t"),
		"folded condition":     replace(`when: time.clock >= "23:00" or`, "when: >\n      time.clock >= '23:00'\n      ||"),
		"anchors and merge keys": "x-patient: &patient {owner: \"{user}\", data: other}\n" +
			replace(`owner: "{user}"`, "<<: *patient", "alice: {attributes: {ward: 3}}", "alice: {attributes: &w {ward: 3}}", "role: doctor, ward: 3", "<<: [*w], role: doctor"),
	} {
		got, err := parseTexts(text)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if diff := cmp.Diff(want, got, sameMeaning); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestNamesThatYAMLWouldTakeForSomethingElse(t *testing.T) {
	for _, name := range []string{"on", "no", "007", "0x1f", "1_000", "12:30", "2026-01-01", ".inf", "Ünsal", "李明"} {
		m := mustParse(t, strings.ReplaceAll(`
requesters: {NAME: {purposes: [care], attributes: {friends: [NAME]}}}
entities: {NAME: {topics: NAME, owner: NAME, data: NAME}}
policies: {NAME: {entities: NAME, data: NAME, constraints: {drop: [NAME]}}}`, "NAME", name))
		r, e, p := m.Requesters[0], m.Entities[0], m.Policies[0]
		got := []string{r.Name, e.Name, e.Owner.String(), e.Topics[0].String(), e.Data, p.Name, strings.Trim(string(p.Constraints[0].Params), `["]`)}
		for _, text := range got {
			if text != name || !cmp.Equal(r.Attributes["friends"].List[0], StringValue(name)) {
				t.Fatalf("%s became %q and %v", name, got, r.Attributes)
			}
		}
	}
}

func TestNothingIsAnEmptyModel(t *testing.T) {
	for _, text := range []string{"", "# later\n", "---\n", "version: 1\npolicies:\nentities: {}\ntests: []"} {
		if diff := cmp.Diff(&Model{}, mustParse(t, text), sameMeaning); diff != "" {
			t.Errorf("%q: %s", text, diff)
		}
	}
}

// TestErrors loads the files of each archive, and compares the error with its last file.
func TestErrors(t *testing.T) {
	paths, _ := filepath.Glob("testdata/errors/*.txtar")
	if len(paths) == 0 {
		t.Fatal("no archives")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			archive := txtar.Parse(readFile(t, path))
			want := &archive.Files[len(archive.Files)-1]
			var files []File
			for _, f := range archive.Files[:len(archive.Files)-1] {
				files = append(files, File{Path: f.Name, Data: f.Data})
			}
			m, err := Parse(files...)
			if m != nil || err == nil {
				t.Fatal("it loaded")
			}
			got := err.Error() + "\n"
			if *update {
				want.Data = []byte(got)
				if err := os.WriteFile(path, txtar.Format(archive), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			if diff := cmp.Diff(string(want.Data), got); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestSituationsNestOnlySoDeep(t *testing.T) {
	chain := func(n int, step int) string {
		text := "situations:\n"
		for i := range n {
			if next := i + step; next < 0 || next == n {
				text += fmt.Sprintf("  s%d: {when: true}\n", i)
			} else {
				text += fmt.Sprintf("  s%d: {when: situation.s%d or situation.s%[2]d}\n", i, next)
			}
		}
		return text
	}
	for _, step := range []int{-1, 1} {
		mustParse(t, chain(maxSituationDepth, step))
		for _, n := range []int{maxSituationDepth + 1, 1000} {
			if _, err := parseTexts(chain(n, step)); err == nil || !strings.Contains(err.Error(), "nested at most") {
				t.Errorf("%d in steps of %d: %v", n, step, err)
			}
		}
	}
}

func BenchmarkParse(b *testing.B) {
	for _, n := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			var entities, policies strings.Builder
			for i := range n {
				fmt.Fprintf(&entities, "  e%d:\n    topics: [\"site/%[1]d/{user}\"]\n    owner: \"{user}\"\n    data: kind%d\n", i, i%100)
				fmt.Fprintf(&policies, "  p%d:\n    entities: [e%[1]d]\n    when: requester.team == \"t%[1]d\" and payload.level > 3\n"+
					"    constraints:\n      - round: {field: level, step: 10}\n", i)
			}
			file := File{Path: "large.yaml", Data: []byte("entities:\n" + entities.String() + "policies:\n" + policies.String())}
			b.ReportAllocs()
			for b.Loop() {
				if m, err := Parse(file); err != nil || len(m.Policies) != n {
					b.Fatal(err)
				}
			}
		})
	}
}
