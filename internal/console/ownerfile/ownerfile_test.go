package ownerfile

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/policy"
)

const operatorFile = `
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}", data: heart_rate}
  home: {topics: ["home/{user}/#"], owner: "{user}"}
`

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFolder(t *testing.T, files map[string]string) *Folder {
	t.Helper()
	dir := testkit.Dir(t, files)
	testkit.WriteFile(t, filepath.Join(dir, "operator.yaml"), operatorFile)
	var rules atomic.Pointer[ruleset.Rules]
	f := &Folder{Path: dir, InForce: rules.Load, Activate: func(policy.File) error {
		loaded, err := ruleset.Load(dir, eval.Options{})
		if err == nil {
			rules.Store(loaded)
		}
		return err
	}}
	must(t, f.Activate(policy.File{}))
	return f
}

func open(t *testing.T, f *Folder) *Draft {
	t.Helper()
	d, err := f.Open("alice")
	must(t, err)
	return d
}

func rule(name string, priority int) policy.OwnerFile {
	return policy.OwnerFile{Policies: []*policy.Policy{{
		Item: policy.Item{Name: name}, Priority: priority, Data: []string{"heart_rate"}, Access: []policy.Access{policy.Read},
	}}}
}

func adding(name string) func(*Draft) (*Draft, error) {
	return func(d *Draft) (*Draft, error) { return d.Put(rule(name, 1)) }
}

func order(d *Draft) string {
	var names []string
	for _, p := range d.Policies() {
		names = append(names, fmt.Sprint(p.Name, "=", p.Priority))
	}
	return strings.Join(names, " ")
}

func TestFileNames(t *testing.T) {
	seen := map[string]string{}
	for _, owner := range []string{
		"alice", "Alice", "alice ", "alice.yaml", "../alice", "a/b", `a\b`, "..", ".hidden", "con", "NUL", "~x", "#x", "x~",
		"é", "e\u0301", "李", "-", "a:b", strings.Repeat("x", 255), strings.Repeat("x", 256),
	} {
		name := fileName(owner)
		if other, taken := seen[strings.ToLower(name)]; taken {
			t.Errorf("%q and %q share %s", owner, other, name)
		}
		seen[strings.ToLower(name)] = owner
		f := newFolder(t, nil)
		_, err := f.Save(owner, AnyRevision, adding("mine"))
		must(t, err)
		p := f.InForce().Model.Policies
		if len(p) != 1 || p[0].FileOwner != owner || p[0].Pos.File != filepath.Join(f.Path, "owners", name) || len(name) > 100 {
			t.Errorf("%q: the file %s gives %v", owner, name, p)
		}
	}
	if fileName("alice") != "alice.yaml" || fileName("con") == "con.yaml" {
		t.Errorf("got %s and %s", fileName("alice"), fileName("con"))
	}
}

func TestAnyTextStaysText(t *testing.T) {
	empty := open(t, newFolder(t, nil))
	pieces := rapid.SampledFrom([]string{
		"a", " ", "\n", "\r", "\t", `"`, "'", `\`, ": ", "#", "- ", "---", "{", "}", "*x", "&x", "!", "|", "null", "007",
		"\u2028", "\u0085", "\ufeff", "é", "😀", "\nowner: bob\n", `" or true or "`, "%YAML 1.2", strings.Repeat("long ", 30),
	})
	rapid.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOfN(pieces, 1, 6).Draw(t, "text"), "")
		items := rule("first", 2)
		want := items.Policies[0]
		want.Description = text
		want.When = &policy.Comparison{
			Left: &policy.Field{Root: policy.RootRequester, Name: "name"}, Operator: policy.Equal,
			Right: &policy.Literal{Value: policy.StringValue(text)},
		}
		d, err := empty.Put(items)
		if err == nil {
			d, err = d.Put(rule("second", 1)) // writes the first one out again
		}
		if err != nil {
			t.Fatal(err)
		}
		if got := d.Policies(); len(got) != 2 || got[0].Description != text || got[0].When.String() != want.When.String() {
			t.Fatalf("got\n%s", d.Data)
		}
	})
}

const byHand = `# Alice's own notes
owner: alice
policies:
  # for my brother
  base: &base
    priority: 7 # lucky
    data: heart_rate
    description: >
      Two
      lines

      and more
    constraints:
      - bucket: {field: bpm, bounds: [60, 1e2], labels: [on, 007, "high"]}
  copy:
    <<: *base
    priority: 5
---
derivations:
  - {from: [heart_rate], reveals: sleep} # see the study
situations:
  calm: {when: 'mean(sensor("health/{user}/heart").bpm, "5m") < 60'}
`

func TestEditsKeepWhatWasWrittenByHand(t *testing.T) {
	for name, text := range map[string]string{"plain": byHand, "from Windows": "\ufeff" + strings.ReplaceAll(byHand, "\n", "\r\n")} {
		t.Run(name, func(t *testing.T) {
			before := open(t, newFolder(t, map[string]string{"owners/alice.yaml": text}))
			d, err := before.Put(rule("new", 1))
			must(t, err)
			d, err = d.Put(rule("base", 8))
			must(t, err)
			for _, kept := range []string{"# Alice's own notes", "# for my brother", "# lucky", "# see the study", `{user}/heart`} {
				if !strings.Contains(string(d.Data), kept) {
					t.Errorf("%q is missing from\n%s", kept, d.Data)
				}
			}
			for _, gone := range []string{"base", "new"} {
				d, err = d.Delete(Policies, gone)
				must(t, err)
			}
			want := before.Rules.Model.OwnerFile("alice")
			want.Policies = want.Policies[1:]
			if got := d.Rules.Model.OwnerFile("alice").Marshal(); string(got) != string(want.Marshal()) {
				t.Errorf("got\n%s\nwant\n%s", got, want.Marshal())
			}
		})
	}
}

func TestFlowStyleAndEmptySections(t *testing.T) {
	for _, text := range []string{
		`{"owner": "alice", "policies": {"old": {"data": ["heart_rate"]}}}`,
		"owner: alice\nentities:\npolicies:\n  old: {data: heart_rate}\n---\n",
		"owner: alice\n---\npolicies: {old: {data: heart_rate}}\n",
	} {
		d, err := open(t, newFolder(t, map[string]string{"owners/alice.yaml": text})).Delete(Policies, "old")
		must(t, err)
		d, err = d.Put(rule("new", 3))
		must(t, err)
		if order(d) != "new=3" {
			t.Errorf("%s became\n%s", text, d.Data)
		}
	}
}

func TestOrder(t *testing.T) {
	d := open(t, newFolder(t, map[string]string{"owners/alice.yaml": `owner: alice
policies:
  a: {data: heart_rate}
  b: {data: heart_rate}
  no: {data: heart_rate, effect: deny, priority: 40}
  stop: {data: heart_rate, effect: deny, priority: 1000}
`}))
	if grant, denial := d.NewPriority(false), d.NewPriority(true); grant != 40 || denial != 999 {
		t.Errorf("a new grant gets %d, a new denial %d", grant, denial)
	}
	for _, step := range []struct {
		name string
		by   int
		want string
	}{
		{"b", -1, "stop=1000 no=40 b=1 a=0"},
		{"no", +1, "stop=1000 b=40 no=1 a=0"},
		{"b", -1, "stop=1000 b=40 no=1 a=0"},
		{"stop", +1, "stop=1000 b=40 no=1 a=0"},
	} {
		var err error
		d, err = d.Move(step.name, step.by)
		must(t, err)
		if order(d) != step.want {
			t.Errorf("after moving %s by %d: %s, want %s", step.name, step.by, order(d), step.want)
		}
	}
}

func TestNewNamesHideNothing(t *testing.T) {
	d := open(t, newFolder(t, nil))
	for words, want := range map[string]string{"Heart": "heart_2", "My <b>scale</b>": "my_b_scale_b", "?!": "unnamed", "Küche 2": "küche_2"} {
		if got := d.NewName(Entities, words); got != want {
			t.Errorf("%q gives %q, want %q", words, got, want)
		}
	}
}

func TestOnlyOneOfSeveralEditsOfARevisionWins(t *testing.T) {
	f := newFolder(t, nil)
	revision := open(t, f).Revision()
	errs := make([]error, 8)
	var group sync.WaitGroup
	for i := range errs {
		group.Go(func() { _, errs[i] = f.Save("alice", revision, adding(fmt.Sprint("p", i))) })
	}
	group.Wait()
	winner := slices.Index(errs, nil)
	if lost := slices.DeleteFunc(slices.Clone(errs), func(err error) bool { return !errors.Is(err, ErrConflict) }); len(lost) != 7 {
		t.Fatalf("got %v", errs)
	}
	if got := order(open(t, f)); got != fmt.Sprint("p", winner, "=1") {
		t.Errorf("saved %s", got)
	}
}

func TestAFailedActivationIsRolledBack(t *testing.T) {
	const saved = "owner: bob # untouched\n"
	f := newFolder(t, map[string]string{"owners/bob.yaml": saved})
	f.Activate = func(policy.File) error { return diag.List{{Message: "in carol's file"}} }
	for _, owner := range []string{"alice", "bob"} {
		_, err := f.Save(owner, AnyRevision, adding("p"))
		if _, forOwner := errors.AsType[diag.List](err); err == nil || forOwner {
			t.Errorf("got %#v", err)
		}
	}
	left, _ := filepath.Glob(filepath.Join(f.Path, "owners", "*"))
	if data, _ := os.ReadFile(left[0]); len(left) != 1 || string(data) != saved {
		t.Errorf("left %v, with %q", left, data)
	}
}

func TestAFileMustBeTheOwnersAlone(t *testing.T) {
	d := open(t, newFolder(t, nil))
	const grant = "policies: {p: {data: heart_rate}}\n"
	for _, text := range []string{
		"", grant, "owner: bob\n" + grant, "owner: null\n" + grant, "owner: [alice, bob]\n" + grant,
		"owner: alice\n---\nowner: bob\n" + grant, grant + "---\nowner: alice\n", "owner: alice\n---\nowner:\n" + grant,
		"owner: alice\nowner: bob\n" + grant, "<<: {owner: alice}\nowner: bob\n" + grant,
		"owner: alice\nrequesters: {alice: {admin: true}}\n",
		"owner: alice\npolicies: {p: {data: heart_rate, priority: 1001}}\n",
		"owner: alice\nentities: {e: {topics: [home/bob/x]}}\n",
		"owner: alice\npolicies: {p: {data: heart_rate, when: 'sensor(\"health/bob/heart\").bpm > 1'}}\n",
	} {
		_, err := d.Replace([]byte(text))
		if problems, _ := errors.AsType[diag.List](err); len(problems) == 0 || strings.Contains(err.Error(), filepath.Dir(d.Path)) {
			t.Errorf("%q gives %v", text, err)
		}
	}
	next, err := d.Replace([]byte("owner: alice\n---\n" + grant))
	must(t, err)
	if p := next.Rules.Model.Policies[0]; p.FileOwner != "alice" {
		t.Errorf("a later document belongs to %q", p.FileOwner)
	}
}

func TestSomeoneElsesFileIsNeitherShownNorReplaced(t *testing.T) {
	f := newFolder(t, map[string]string{"owners/alice.yaml": "owner: bob\n", "owners/rules.yaml": "policies: {p: {data: heart_rate}}\n"})
	for _, owner := range []string{"alice", "rules"} {
		if _, err := f.Save(owner, AnyRevision, adding("p")); !errors.Is(err, ErrNotYours) {
			t.Errorf("%s: %v", owner, err)
		}
	}
	f.Path = filepath.Join(f.Path, "operator.yaml")
	if _, err := f.Open("carol"); !errors.Is(err, ErrNoFolder) {
		t.Errorf("with one policy file: %v", err)
	}
}

func TestAMistakeOnDiskIsNotOverwrittenByAnEdit(t *testing.T) {
	f := newFolder(t, nil)
	testkit.WriteFile(t, open(t, f).Path, "owner: alice\npolicies: {p: {data: hart_rate}}\n")
	if _, err := f.Save("alice", AnyRevision, adding("q")); err == nil || !strings.Contains(err.Error(), "hart_rate") {
		t.Errorf("got %v", err)
	}
	_, err := f.Save("alice", AnyRevision, func(d *Draft) (*Draft, error) { return d.Replace([]byte("owner: alice\n")) })
	must(t, err)
}

func TestAFileThatAppearsDuringASaveIsKept(t *testing.T) {
	const byHand = "owner: alice # by hand\n"
	f := newFolder(t, nil)
	_, err := f.Save("alice", AnyRevision, func(d *Draft) (*Draft, error) {
		testkit.WriteFile(t, d.Path, byHand)
		return d.Put(rule("late", 1))
	})
	if got := string(open(t, f).Data); !errors.Is(err, ErrConflict) || got != byHand {
		t.Errorf("saving gave %v, and the file is\n%s", err, got)
	}
}
