package nodesync

import (
	"bytes"
	"testing"
	"time"
)

func TestASealHoldsForOneSecretAndOneTopic(t *testing.T) {
	k, _ := newKeys([]byte("one secret"))
	other, _ := newKeys([]byte("another secret"))
	sealed := seal(k, "a", "alice")
	if got, err := unseal[string](k, "a", sealed); got != "alice" || err != nil || bytes.Contains(sealed, []byte("alice")) {
		t.Fatalf("got %q, %v from %q", got, err, sealed)
	}
	_, moved := unseal[string](k, "b", sealed)
	_, foreign := unseal[string](other, "a", sealed)
	if moved == nil || foreign == nil || k.root == other.root {
		t.Errorf("on another topic: %v; with another secret: %v", moved, foreign)
	}
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i]++
		for _, payload := range [][]byte{changed, sealed[:i]} {
			if _, err := unseal[string](k, "a", payload); err == nil {
				t.Fatalf("%q passes", payload)
			}
		}
	}
}

func TestOnlyAStatusThatAnswersOursCounts(t *testing.T) {
	var l nodeList
	l.connected("a", 7)
	ours, now := map[string]uint64{"rules": 1}, time.Now().UnixNano()
	old := status{ID: "b", Time: now, Digests: map[string]uint64{"rules": 2}, Heard: map[string]uint64{"a": 6}}
	if l.take(old); l.allPresent() || l.anyDiffers(ours) {
		t.Error("a retained status passes for an answer")
	}
	l.take(status{ID: "b", Time: now + 1, Digests: map[string]uint64{"rules": 1, "later": 5}, Heard: map[string]uint64{"a": 7}})
	old.Heard["a"] = 7
	if l.take(old); !l.allPresent() || l.anyDiffers(ours) {
		t.Error("an older status has replaced the answer")
	}
}
