package bridge

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

func TestDisjoint(t *testing.T) {
	for given, want := range map[string]string{
		"a/b a/c":         "a/b a/c",
		"a/b a/b":         "a/b",
		"a a/#":           "a/#",
		"a/+ a/+/c":       "a/+ a/+/c",
		"a/+/c a/b/+":     "a/+/+",
		"a/x/y a/+/c +/b": "a/x/y a/+/c +/b",
		"# $SYS/# $SYS/a": "# $SYS/#",
	} {
		var r filters
		for text := range strings.FieldsSeq(given) {
			r = append(r, filter{Text: text})
		}
		var got []string
		for _, f := range r.disjoint() {
			got = append(got, f.Text)
		}
		if diff := cmp.Diff(strings.Fields(want), got); diff != "" {
			t.Errorf("%s:\n%s", given, diff)
		}
	}
}

func TestDisjointSubscriptionsBringEachWantedTopicOnce(t *testing.T) {
	levels := func(t *rapid.T, from ...string) string {
		return strings.Join(rapid.SliceOfN(rapid.SampledFrom(from), 1, 3).Draw(t, "levels"), "/")
	}
	rapid.Check(t, func(t *rapid.T) {
		var r filters
		for range rapid.IntRange(1, 5).Draw(t, "filters") {
			text := levels(t, "a", "$b", "+") + rapid.SampledFrom([]string{"", "/#"}).Draw(t, "end")
			r = append(r, filter{Text: text, QoS: rapid.ByteMax(2).Draw(t, "qos")})
		}
		subscriptions := r.disjoint()
		for range 20 {
			name, copies := levels(t, "a", "$b", "c"), 0
			for _, f := range subscriptions {
				if topic.Match(f.Text, name) {
					copies++
				}
			}
			wantQoS, wanted := r.qos(name)
			if qos, _ := subscriptions.qos(name); copies > 1 || wanted && (copies == 0 || qos < wantQoS) {
				t.Fatalf("%v became %v: %d copies of %s at QoS %d", r, subscriptions, copies, name, qos)
			}
		}
	})
}
