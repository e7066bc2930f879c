package delivery

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

func describe(sub *subscription) string { return fmt.Sprintf("%p", sub) }

// listed returns the cached readers, and checks how they are arranged.
func listed(t *testing.T, rs *readers) (all []string) {
	t.Helper()
	seen := map[*session]bool{}
	for readers := range rs.bySession {
		if seen[readers[0].session] {
			t.Fatal("a session would get two copies")
		}
		seen[readers[0].session] = true
		for i := range readers {
			all = append(all, describe(readers[i].subscription))
		}
	}
	for _, group := range rs.groups {
		for i := range group {
			if group[i].group == "" || group[i].group != group[0].group || group[i].filter != group[0].filter {
				t.Fatal("a group has a member of another")
			}
			all = append(all, describe(group[i].subscription))
		}
	}
	slices.Sort(all)
	return all
}

func TestCachedReadersFollowEveryChange(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 9))
	filters := strings.Fields("# a/# a/+ +/b +/+ a/b a/c a c/# c/b $d/# /b +/")
	sessions := []*session{{serial: 1}, {serial: 2}, {serial: 3}}
	cached := map[string]*readers{"a": {}, "a/b": {}, "a/c": {}, "c/b": {}, "$d/b": {}, "/b": {}, "a/": {}}
	names := []string{"a", "a/b", "a/c", "c/b", "$d/b", "/b", "a/"}
	var ss subscriptions
	var live []*subscription
	for step := range 5000 {
		next := &subscription{session: sessions[random.IntN(3)], filter: filters[random.IntN(len(filters))], group: []string{"", "", "g", "h"}[random.IntN(4)]}
		if i := random.IntN(12); i >= len(live) {
			ss.replace(nil, next)
			live = append(live, next)
		} else if random.IntN(3) == 0 {
			ss.replace(live[i], next)
			live[i] = next
		} else {
			ss.replace(live[i], nil)
			live = slices.Delete(live, i, i+1)
		}

		name := names[random.IntN(len(names))] // so the others miss several changes
		var want []string
		for _, sub := range live {
			if topic.Match(sub.filter, name) {
				want = append(want, describe(sub))
			}
		}
		slices.Sort(want)
		ss.update(cached[name], name)
		if got := listed(t, cached[name]); !slices.Equal(got, want) {
			t.Fatalf("step %d: %s has the readers %v, want %v", step, name, got, want)
		}
	}
}

func TestASubscriptionOutdatesOnlyWhatItMatches(t *testing.T) {
	var ss subscriptions
	var door, window readers
	s := new(session)
	ss.replace(nil, &subscription{session: s, filter: "flat/#"})
	ss.update(&door, "flat/door")
	ss.update(&window, "flat/window")

	sub := &subscription{session: s, filter: "+/door"}
	for _, change := range [][2]*subscription{{nil, sub}, {sub, nil}} {
		ss.replace(change[0], change[1])
		if d, w := ss.update(&door, "flat/door"), ss.update(&window, "flat/window"); !d || w {
			t.Errorf("made anew: door %v, window %v; want only the door", d, w)
		}
	}
}

func TestTheCacheGivesBackAllThatItCharges(t *testing.T) {
	h, _ := openHub(t, guardtest.New(t, alicesFlat+cloudReads), guardtest.DB(t))
	publishAs(t, h, "alice", "flat/a", "1", false)
	alone := h.topics.size.Load()
	linkAs(t, h, "cloud")
	publishAs(t, h, "alice", "flat/a", "2", false)
	if got := h.topics.size.Load(); got != alone+readerSize {
		t.Errorf("%d bytes with a reader, and %d without", got, alone)
	}
	h.topics.evictUnused()
	h.topics.evictUnused()
	if size, entries := h.topics.size.Load(), h.topics.byTopic.count; size != 0 || entries != 0 {
		t.Errorf("%d entries of %d bytes are left", entries, size)
	}
}

func TestTheIndexAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 9))
	var x topicIndex
	model := map[string]*topicEntry{}
	for step := range 20_000 {
		n := random.Uint64N(1000)
		name, hash := fmt.Sprint(n), n%300*7 // so that whole hashes collide too
		e := model[name]
		if lookUp(&x, hash, name) != e || lookUp(&x, hash, []byte(name)) != e || x.count != len(model) {
			t.Fatalf("step %d: %s is found wrongly, among %d of %d", step, name, x.count, len(model))
		}
		switch {
		case step%5000 == 4999:
			for e := range x.all {
				x.remove(e)
			}
			clear(model)
		case e == nil:
			model[name] = &topicEntry{indexed: indexed{hash: hash}, topic: guard.Topic{Name: name}}
			x.add(model[name])
		default:
			x.remove(e)
			delete(model, name)
		}
	}
}

func TestACachedTopicIsNotTakenForAValidOne(t *testing.T) {
	h, _ := openHub(t, guardtest.New(t, alicesFlat), guardtest.DB(t))
	c := &Conn{hub: h}
	defer c.closeBatch()
	for name, valid := range map[string]bool{"flat/a": true, "flat/\x01": false, "flat" + strings.Repeat("/a", 1000): false} {
		publishAs(t, h, "alice", name, "", true) // as the clearing of an old message does
		if got, err := c.topicOf(&mqtt.Publish{Topic: []byte(name)}); (err == nil) != valid || valid && got != name {
			t.Errorf("%.20q gives %.20q and %v", name, got, err)
		}
	}
}
