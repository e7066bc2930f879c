package ownerfile

import (
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
	"pgregory.net/rapid"

	"github.com/mqttguard/mqttguard/internal/nodesync/records"
)

var alicesRules = records.ID{Kind: "rules", Key: "alice"}

// A memoryNode holds alice's file in a string, and merges it as Shared does.
type memoryNode struct {
	Shared
	t    rapid.TB
	db   *bbolt.DB
	set  *records.Set
	file string
	copy records.Copy // the last that it had to send
}

func (n *memoryNode) Revision() string { return n.file }

func (n *memoryNode) Read() map[string][]byte {
	if n.file == "" {
		return nil
	}
	return map[string][]byte{"alice": []byte(n.file)}
}

func (n *memoryNode) Write(changes []records.Change) error {
	n.file = string(changes[0].New)
	return nil
}

func (n *memoryNode) check(err error) {
	if err != nil {
		n.t.Fatalf("%v", err)
	}
}

func startMemoryNode(t rapid.TB, cleanup func(func()), file string) *memoryNode {
	n := &memoryNode{t: t, file: file}
	dir, err := os.MkdirTemp("", "merge")
	n.check(err)
	n.db, err = bbolt.Open(filepath.Join(dir, "sync.db"), 0o600, &bbolt.Options{NoSync: true, NoGrowSync: true})
	n.check(err)
	cleanup(func() { _, _, _ = n.set.Close(), n.db.Close(), os.RemoveAll(dir) })
	n.restart()
	return n
}

func (n *memoryNode) restart() {
	if n.set != nil {
		n.check(n.set.Close())
	}
	var err error
	n.set, err = records.Open(n.db, map[string]records.Kind{"rules": n}, slog.New(slog.DiscardHandler))
	n.check(err)
	n.update()
}

func (n *memoryNode) update(received ...records.Copy) {
	n.check(n.set.Update(received...))
	for _, changed := range n.set.TakeChanged() {
		n.copy = changed.Copy
	}
}

func (n *memoryNode) save(file string) {
	n.file = file
	n.update()
}

func (n *memoryNode) items() map[string]string {
	parts, err := n.Split([]byte(n.file))
	n.check(err)
	items := map[string]string{}
	for _, p := range parts {
		items[p.Name] = strings.ReplaceAll(strings.TrimSpace(string(p.Content)), "\n", ", ")
	}
	return items
}

// fileOf takes items such as "policies/a" and their content.
func fileOf(items map[string]string) string {
	file := "owner: alice\n"
	for _, section := range sections {
		heading := string(section) + ":\n"
		for _, name := range slices.Sorted(maps.Keys(items)) {
			if own, ok := strings.CutPrefix(name, string(section)+"/"); ok {
				file, heading = file+fmt.Sprintf("%s  %s: {%s}\n", heading, own, items[name]), ""
			}
		}
	}
	return file
}

func TestTwoChangesAtOnce(t *testing.T) {
	type items = map[string]string
	const grant, narrow, stop, resumed = "priority: 1", "priority: 2", "effect: deny", "effect: deny, until: 2030-01-01"
	for name, c := range map[string]struct {
		before, first, second, want items
		conflicts                   int
	}{
		"different items":   {items{"policies/a": grant}, items{}, items{"policies/a": grant, "policies/b": narrow}, items{"policies/b": narrow}, 0},
		"one name twice":    {items{}, items{"policies/a": grant}, items{"policies/a": narrow}, items{"policies/a": narrow, "policies/a_2": grant}, 0},
		"resumed":           {items{"policies/s": stop}, items{"policies/s": resumed}, items{"policies/s": stop, "policies/a": grant}, items{"policies/s": resumed, "policies/a": grant}, 0},
		"changed twice":     {items{"policies/a": grant}, items{"policies/a": narrow}, items{"policies/a": "priority: 3"}, items{"policies/a": "priority: 3"}, 1},
		"changed, deleted":  {items{"policies/a": grant}, items{}, items{"policies/a": narrow}, items{}, 1},
		"deny, deleted":     {items{"policies/s": resumed}, items{"policies/s": stop}, items{}, items{"policies/s": stop}, 1},
		"stop, then resume": {items{}, items{"policies/s": stop}, items{"policies/s": resumed}, items{"policies/s": resumed, "policies/s_2": stop}, 0},
		"situation in use": {
			items{"situations/away": "when: x"}, items{"situations/away": "when: x", "policies/a": "when: situation.away"}, items{},
			items{"situations/away": "when: x", "policies/a": "when: situation.away"}, 0,
		},
		"two meanings of a name": {
			items{}, items{"situations/away": "when: x", "policies/a": "when: situation.away"}, items{"situations/away": "when: z"},
			items{"situations/away": "when: z"}, 2,
		},
	} {
		a, b := startMemoryNode(t, t.Cleanup, fileOf(c.before)), startMemoryNode(t, t.Cleanup, fileOf(c.before))
		a.save(fileOf(c.first))
		b.save("# by hand\n" + fileOf(c.second))
		a.update(b.copy)
		b.update(a.copy)
		conflicts := a.set.StandingOf(alicesRules).Conflicts
		if a.file != b.file || !maps.Equal(a.items(), c.want) || len(conflicts) != c.conflicts || !strings.Contains(a.file, "# by hand") {
			t.Errorf("%s: %v\n%s\n%s", name, conflicts, a.file, b.file)
		}
	}
}

func TestAnOldCopyOfAFileBringsNoGrantBack(t *testing.T) {
	a := startMemoryNode(t, t.Cleanup, "")
	a.save(fileOf(map[string]string{"policies/old": "priority: 1", "policies/kept": "priority: 2"}))
	backup := a.file
	want := map[string]string{"policies/kept": "priority: 2", "policies/new": "priority: 3", "policies/s": "effect: deny"}
	a.save(fileOf(want))

	b := startMemoryNode(t, t.Cleanup, backup)
	b.update(a.copy)
	if conflicts := b.set.StandingOf(alicesRules).Conflicts; !maps.Equal(b.items(), want) || len(conflicts) != 1 {
		t.Errorf("%v\n%s", conflicts, b.file)
	}
}

// Nodes edit, restart, and get copies from any time in any order.
func TestNodesAgreeAndNoStopIsLost(t *testing.T) {
	mark := regexp.MustCompile(`(stop|grant)-\d+-`)
	rapid.Check(t, func(t *rapid.T) {
		var nodes []*memoryNode
		for range 3 {
			nodes = append(nodes, startMemoryNode(t, t.Cleanup, fileOf(nil)))
		}
		sent, wanted := []records.Copy{nodes[0].copy}, map[string]bool{}
		for step := range rapid.IntRange(1, 25).Draw(t, "steps") {
			n := nodes[rapid.IntRange(0, 2).Draw(t, "node")]
			items, name := n.items(), "policies/"+rapid.SampledFrom([]string{"a", "b", "a_2"}).Draw(t, "name")
			present := mark.FindString(items[name])
			switch action := rapid.SampledFrom([]string{"stop", "grant", "receive", "receive", "restart"}).Draw(t, "action"); {
			case action == "receive":
				n.update(sent[len(sent)-1-rapid.IntRange(0, len(sent)-1).Draw(t, "age")])
			case action == "restart":
				n.restart()
			case present == "":
				own := fmt.Sprintf("%s-%d-", action, step)
				items[name], wanted[own] = "description: "+own+map[string]string{"stop": ", effect: deny"}[action], true
				n.save(fileOf(items))
			case strings.HasPrefix(present, "grant") && action == "stop":
				delete(items, name)
				wanted[present] = false
				n.save(fileOf(items))
			case strings.HasPrefix(present, "grant"):
				items[name] = fmt.Sprintf("description: %s, priority: %d", present, step)
				n.save(fileOf(items))
			}
			sent = append(sent, n.copy)
		}
		for _, n := range nodes {
			n.update(sent...)
			if n.file != nodes[0].file {
				t.Fatalf("the nodes differ:\n%s\n%s", n.file, nodes[0].file)
			}
		}
		for own, want := range wanted {
			if got := strings.Contains(nodes[0].file, own); got != want {
				t.Fatalf("has %s: %v\n%s", own, got, nodes[0].file)
			}
		}
	})
}
