package evaluator_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

const wards = `
entities:
  health: {topics: ["health/{user}/#"], owner: "{user}", max_age: 1h}
  other:  {topics: ["#"], owner: null}
situations:
  alarm:  {when: 'situation.racing and sensor("weather/temp") > 30 and sensor("room/r-{room}/smoke")'}
  racing: {when: 'mean(sensor("health/{user}/heart").bpm, "5m") > 150 and context.outdoor > 0', for: 10s}
policies:
  near: {entities: [health], when: 'sensor("pos/{requester}").lat > 0'}
`

func spell(instances []evaluator.Instance) string {
	var all []string
	for _, i := range instances {
		all = append(all, i.Situation.Name+"("+i.Key+")")
	}
	return strings.Join(all, " ")
}

func TestUses(t *testing.T) {
	set := compile(t, wards)
	for _, c := range []struct {
		topic      string
		read       bool
		windows    int
		situations string
	}{
		{"health/alice/heart", true, 1, "racing(alice)"},
		{"health/alice/steps", false, 0, ""},
		{"health//heart", false, 0, ""},
		{"weather/temp", true, 0, "alarm(+/+)"},
		{"room/r-12/smoke", true, 0, "alarm(12/+)"},
		{"room/12/smoke", false, 0, ""},
		{"pos/bob", true, 0, ""},
	} {
		u := set.Topic(c.topic).Uses()
		if u.Read != c.read || len(u.Windows) != c.windows || spell(u.Situations) != c.situations {
			t.Errorf("%s: read %t, %d windows, situations %q", c.topic, u.Read, len(u.Windows), spell(u.Situations))
		}
	}
	smoke := set.Topic("room/r-12/smoke").Uses().Situations[0]
	if !smoke.Partial() || !smoke.Covers("12/alice") || smoke.Covers("13/alice") {
		t.Errorf("%q covers the wrong keys", smoke.Key)
	}
}

func TestDependants(t *testing.T) {
	set := compile(t, wards, "owner: alice\nsituations: {worry: {when: situation.racing}}")
	racing, alarm := set.Situations()[0], set.Situations()[1]
	if racing.Name != "racing" || !slices.Equal(racing.Sources, []string{"outdoor"}) {
		t.Fatalf("the first situation is %s, with sources %q", racing.Name, racing.Sources)
	}
	for key, want := range map[string]string{"alice": "alarm(+/alice) worry()", "bob": "alarm(+/bob)"} {
		if got := spell(racing.Dependants(key)); got != want {
			t.Errorf("racing(%s) is read by %q, want %q", key, got, want)
		}
	}
	if a, b := racing.Owner("bob"), alarm.Owner("12/bob"); a != "bob" || b != "bob" {
		t.Errorf("the owners are %q and %q", a, b)
	}
}

func TestIDsFollowDefinitions(t *testing.T) {
	ids := func(text string) [3]string {
		set := compile(t, text)
		return [3]string{set.Topic("health/alice/heart").Uses().Windows[0].ID, set.Situations()[0].ID, set.Situations()[1].ID}
	}
	// Data folders hold these IDs: if they change, an upgrade loses its state.
	stored := [3]string{"32069e05caddf184aa9be471", "3bb80279cf0194e72bbcc833", "6be5425552b931f1f659535d"}
	if got := ids("# moved down a line\n" + wards); got != stored {
		t.Fatalf("got %q", got)
	}
	if got := ids(strings.Replace(wards, "150", "140", 1)); got[0] != stored[0] || got[1] == stored[1] || got[2] == stored[2] {
		t.Errorf("a new threshold must change both situations and keep the window: %q", got)
	}
	if got := ids(strings.Replace(wards, ".bpm", ".hr", 1)); got[0] == stored[0] {
		t.Error("a new path must change the window")
	}
}

func TestEvaluateSaysWhenToLookAgain(t *testing.T) {
	const never = 0
	w := newWorld().set("health/alice/heart", "70", noon.Add(-time.Minute)).set("door", "1", noon.Add(-time.Minute))
	w.windows["door"] = evaluator.Stats{Count: 1, Until: noon.Add(4 * time.Minute)}
	for condition, want := range map[string]time.Duration{
		`sensor("door") == 1`:                          never,
		`sensor("health/alice/heart") > 0`:             59*time.Minute + 1,
		`age(sensor("door")) > 90`:                     30 * time.Second,
		`age(sensor("door")) > 60`:                     time.Millisecond,
		`age(sensor("door")) > 30`:                     never,
		`age(sensor("door")) > sensor("door")`:         time.Second,
		`count(sensor("door"), "5m") > 0`:              4 * time.Minute,
		`time.clock >= "23:00"`:                        11 * time.Hour,
		`time.clock > "12:00"`:                         time.Minute,
		`time.clock < "06:00"`:                         12 * time.Hour,
		`time.weekday == "sun"`:                        12 * time.Hour,
		`sensor("door") == 0 and time.clock > "13:00"`: never,
	} {
		s := compile(t, wards, fmt.Sprintf("situations: {s: {when: %q}}", condition)).Situations()[2]
		_, until := s.Evaluate("", w, noon)
		if until.IsZero() != (want == never) || want != never && until.Sub(noon) != want {
			t.Errorf("%s: until %s, want in %s", condition, until, want)
		}
	}
}

// Between the times that Evaluate names, the value must not change, also on the
// days on which the clock is put forward and back.
func TestEvaluateMissesNoChangeOfTheClock(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	model := parse(t, `
situations:
  a: {when: 'time.clock >= "02:30"'}
  b: {when: 'time.clock == "02:15" or time.clock > "22:00"'}
  c: {when: 'time.weekday == "sun"'}
  d: {when: 'time.clock in ["01:00", "03:00"]'}
`)
	for _, s := range compileWith(t, evaluator.Options{Location: berlin}, model).Situations() {
		for _, start := range []time.Time{time.Date(2026, 3, 28, 0, 0, 30, 0, berlin), time.Date(2026, 10, 24, 0, 0, 30, 0, berlin)} {
			held, until := s.Evaluate("", nil, start)
			for now := start; now.Before(start.Add(72 * time.Hour)); now = now.Add(time.Minute) {
				holds, next := s.Evaluate("", nil, now)
				if !now.Before(until) {
					held, until = holds, next
				} else if holds != held {
					t.Fatalf("%s changes at %s, before %s", s.Name, now, until)
				}
			}
		}
	}
}
