package records

import (
	"errors"
	"log/slog"
	"maps"
	"sync"
	"testing"

	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/internal/storage/table"
)

type row struct{ Owner, Text string }

type node struct {
	t *testing.T
	*Set
	kind *Table[row]
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func startNode(t *testing.T, keys ...string) node {
	dir := must(store.Open(t.TempDir()))
	n := node{t: t, kind: &Table[row]{
		Rows: must(table.Open[row](must(dir.DB("rows")), "rows")), Changing: new(sync.Mutex),
		User:    func(r *row) string { return r.Owner },
		Combine: func(latest, other *row) (*row, *Conflict) { return latest, &Conflict{Content: other.Text} },
	}}
	for _, key := range keys {
		n.put(key, "old")
	}
	n.Set = must(Open(must(dir.DB("sync")), map[string]Kind{"rows": n.kind}, slog.New(slog.DiscardHandler)))
	t.Cleanup(func() { _, _ = n.Close(), dir.Close() })
	return n
}

// put removes the row if text is empty.
func (n node) put(key, text string) {
	r := &row{Owner: "alice", Text: text}
	if text == "" {
		r = nil
	}
	if err := n.kind.Rows.Put(key, r); err != nil {
		n.t.Fatal(err)
	}
}

// exchange takes copies, and returns those that have changed.
func (n node) exchange(received ...Copy) (copies []Copy) {
	if err := n.Update(received...); err != nil {
		n.t.Fatal(err)
	}
	for _, c := range n.TakeChanged() {
		copies = append(copies, c.Copy)
	}
	return copies
}

func (n node) expect(want map[string]string) {
	n.t.Helper()
	got := map[string]string{}
	for key, r := range n.kind.Rows.All() {
		got[key] = r.Text
	}
	if !maps.Equal(got, want) {
		n.t.Errorf("got %v, want %v", got, want)
	}
}

func TestRowsMergeAndADeletionWins(t *testing.T) {
	a, b := startNode(t, "revoked", "renewed"), startNode(t, "local")
	first := a.exchange()
	a.exchange(b.exchange(first...)...)
	a.expect(map[string]string{"revoked": "old", "renewed": "old", "local": "old"})

	a.put("revoked", "")
	a.put("renewed", "earlier")
	fromA := a.exchange()
	b.put("revoked", "later")
	b.put("renewed", "later")
	b.put("added", "later")
	id := ID{Kind: "rows", Key: "alice"}
	if !b.StandingOf(id).Unsent {
		t.Error("a change counts as sent")
	}
	fromB := b.exchange(fromA...)
	for _, n := range []node{a, b} {
		n.exchange(append(fromB, first...)...)
		n.expect(map[string]string{"renewed": "later", "local": "old", "added": "later"})
		if s := n.StandingOf(id); s.Unsent || len(s.Conflicts) != 1 || s.Conflicts[0].Content != "earlier" {
			t.Errorf("standing: %+v", s)
		}
	}
	if !maps.Equal(a.Digests(), b.Digests()) {
		t.Error("the digests differ")
	}

	for _, key := range []string{"renewed", "local", "added"} {
		a.put(key, "")
	}
	b.exchange(append(a.exchange(), fromB...)...)
	b.expect(nil)
}

func TestANodeThatHasLostItsRecordsBringsNoRowBack(t *testing.T) {
	a := startNode(t)
	for _, change := range [][2]string{{"revoked", "old"}, {"renewed", "old"}, {"revoked", ""}, {"renewed", "new"}} {
		a.put(change[0], change[1])
		if err := a.Update(); err != nil {
			t.Fatal(err)
		}
	}
	b := startNode(t, "revoked", "renewed", "local")
	a.exchange(b.exchange(a.exchange()...)...)
	for _, n := range []node{a, b} {
		n.expect(map[string]string{"renewed": "new", "local": "old"})
	}
}

func TestAWriteDoesNotOverwriteAChangeItHasNotSeen(t *testing.T) {
	n := startNode(t, "a")
	old := n.kind.Read()["alice"]
	n.put("a", "new")
	if err := n.kind.Write([]Change{{Key: "alice", Old: old, New: n.kind.Empty()}}); !errors.Is(err, ErrChanged) {
		t.Errorf("got %v", err)
	}
	n.expect(map[string]string{"a": "new"})
}
