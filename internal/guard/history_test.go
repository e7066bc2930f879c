package guard_test

import (
	"context"
	"fmt"
	"iter"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/history"
)

const heart = "h/ann/heart"

// midnight is when the clock of synctest starts.
var midnight = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// archive holds the points of ann's heart.
type archive iter.Seq[history.Point]

func (archive) Topics(context.Context, string) ([]string, error) { return []string{heart}, nil }

func (a archive) Points(_ context.Context, owner, topic string, from, before time.Time) iter.Seq2[history.Point, error] {
	return func(yield func(history.Point, error) bool) {
		for p := range a {
			if owner != "ann" || topic != heart || !p.Time.Before(before) || !p.Time.Before(from) && !yield(p, nil) {
				return
			}
		}
	}
}

// recorded makes an archive from texts such as "10:05 72".
func recorded(points ...string) archive {
	var all []history.Point
	for _, text := range points {
		clock, payload, _ := strings.Cut(text, " ")
		all = append(all, history.Point{Time: at(clock), Payload: []byte(payload)})
	}
	return archive(slices.Values(all))
}

func at(clock string) time.Time {
	t, _ := time.Parse("15:04", clock)
	return t.AddDate(2000, 0, 0)
}

func hearts(entity, policies string) string {
	return `entities: {heart: {topics: "h/{user}/heart", owner: "{user}", history: true, data: vitals, things: watch, ` + entity + "}}\npolicies: {" + policies + "}"
}

func past(t testing.TB, g *guard.Guard, a archive, q guard.HistoryQuery) (points []guard.HistoryPoint) {
	t.Helper()
	for p, err := range g.History(t.Context(), a, q) {
		if err != nil {
			t.Fatal(err)
		}
		points = append(points, p)
	}
	return points
}

func allDay(who string) guard.HistoryQuery {
	return guard.HistoryQuery{Client: guardtest.Client(who), Topic: heart, To: time.Now()}
}

func spelled(points []guard.HistoryPoint) string {
	var texts []string
	for _, p := range points {
		texts = append(texts, p.Time.UTC().Format("15:04 ")+string(p.Payload))
	}
	return strings.Join(texts, ", ")
}

func sleepUntil(clock string) { time.Sleep(time.Until(at(clock))) }

func TestHistoryAsEachPolicyGivesIt(t *testing.T) {
	numbers := recorded("09:10 61", "09:40 72", "10:05 83", "10:20 ", "10:50 95", "11:30 160", "12:10 70", "12:20 74")
	objects := recorded(`10:05 {"bpm":83,"at":946721100,"room":"bed"}`, `10:50 {"bpm":95,"at":946723800}`, `11:30 {"room":"hall"}`)
	const grant = "p: {entities: heart, access: history"
	for name, c := range map[string]struct {
		who, entity, policies string
		points                archive
		want                  string
	}{
		"the owner":        {"ann", "", "", numbers, "09:10 61, 09:40 72, 10:05 83, 10:20 , 10:50 95, 11:30 160, 12:10 70, 12:20 74"},
		"a thing":          {"watch", "", "", numbers, ""},
		"read alone":       {"bob", "", "p: {entities: heart}", numbers, ""},
		"rounded, a while": {"bob", "", grant + ", lookback: 2h, constraints: {round: {step: 10}}}", numbers, "10:50 100, 11:30 160, 12:10 70, 12:20 70"},
		"by payload":       {"bob", "", grant + ", when: payload > 90}", numbers, "10:50 95, 11:30 160"},
		"a past stop": {
			"bob", "", grant + "}, stop: {effect: deny, entities: heart, from: 2000-01-01T10:00:00Z, until: 2000-01-01T12:00:00Z}",
			numbers, "09:10 61, 09:40 72, 12:10 70, 12:20 74",
		},
		"a deny that holds now": {"bob", "", grant + `}, noon: {effect: deny, entities: heart, when: time.clock > "12:25"}`, numbers, ""},
		"throttled":             {"bob", "", grant + ", constraints: {throttle: {every: 1h}}}", numbers, "09:10 61, 10:05 83, 11:30 160, 12:10 70"},
		"a withheld point uses up no period": {
			"bob", "", grant + ", when: payload > 70, constraints: {throttle: {every: 1h}}}", numbers, "09:40 72, 10:05 83, 11:30 160, 12:20 74",
		},
		"a period that the lookback cuts": {"bob", "", grant + ", lookback: 3h, constraints: {throttle: {every: 1h}}}", numbers, "10:05 83, 11:30 160, 12:10 70"},
		"averaged":                        {"bob", "", grant + ", constraints: {average: {window: 1h}}}", numbers, "09:10 66.5, 09:40 66.5, 10:05 89, 10:50 89"},
		"a withheld point is in no mean": {
			"bob", "", grant + ", when: payload != 72, constraints: [average: {window: 4h}, throttle: {every: 4h}]}", numbers, "09:10 99.75",
		},
		"averaged twice": {"bob", "", grant + ", constraints: [average: {window: 4h}, average: {window: 1h}]}", numbers, ""},
		"rounded times": {
			"bob", "", grant + ", constraints: [time: {field: at, step: 1h}, keep: at]}", objects, `10:00 {"at":946720800}, 10:00 {"at":946720800}`,
		},
		"an exact time beside rounded ones": {
			"bob", "", grant + ", priority: 9, when: payload.bpm > 90, constraints: {keep: bpm}}, q: {entities: heart, access: history, constraints: [time: {field: at, step: 1h}, keep: at]}",
			objects, `10:00 {"at":946720800}, 10:00 {"bpm":95}`,
		},
		"one kind": {"bob", "fields: {presence: [room]}", "p: {data: presence, access: history}", objects, `10:05 {"room":"bed"}, 11:30 {"room":"hall"}`},
		"each kind its way": {
			"bob", "fields: {presence: [room]}", "p: {data: presence, access: history}, q: {data: vitals, access: history, constraints: [keep: bpm, average: {field: bpm, window: 1h}]}",
			objects, `10:05 {"bpm":89,"room":"bed"}, 10:50 {"bpm":89}, 11:30 {"room":"hall"}`,
		},
		"each kind its way, by age": {
			"bob", "fields: {presence: [room]}", "p: {data: presence, access: history, when: message.age < 7200}, q: {data: vitals, access: history, constraints: [keep: bpm, average: {field: bpm, window: 30m}]}",
			recorded(`10:05 {"bpm":83,"room":"bed"}`, `10:10 {"bpm":85}`, `11:05 {"bpm":70,"room":"hall"}`, `11:10 {"bpm":72}`),
			`10:05 {"bpm":84}, 10:10 {"bpm":84}, 11:05 {"bpm":71,"room":"hall"}, 11:10 {"bpm":71}`,
		},
		"a pattern": {"bob", `pattern: "{value} bpm"`, grant + ", constraints: {round: {field: value, step: 10}}}", recorded("10:05 83 bpm", "10:06 odd"), "10:05 80 bpm"},
		"senml": {
			"bob", "format: senml", grant + ", constraints: {average: {field: hr, window: 1h}}}",
			recorded(`10:05 [{"n":"hr","v":60},{"n":"hr","v":70}]`, `10:06 [{"n":"hr","v":80}]`), `10:05 [{"n":"hr","v":70},{"n":"hr","v":70}], 10:06 [{"n":"hr","v":70}]`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				sleepUntil("12:30")
				if got := spelled(past(t, guardtest.New(t, hearts(c.entity, c.policies)), c.points, allDay(c.who))); got != c.want {
					t.Errorf("got  %s\nwant %s", got, c.want)
				}
			})
		})
	}
}

// Any range, at any later time, gives a part of one and the same answer.
func TestNoRangeOrMomentGainsAPoint(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 6))
	var all []history.Point
	for when := midnight; when.Before(at("11:00")); when = when.Add(time.Duration(random.Int64N(int64(8 * time.Minute)))) {
		all = append(all, history.Point{Time: when, Payload: fmt.Appendf(nil, `{"bpm":%d,"at":%d}`, random.IntN(100), when.Unix())})
	}
	points := archive(slices.Values(all))
	const blur, mean, slow = "time: {field: at, step: 25m}", "average: {field: bpm, window: 35m}", "throttle: {every: 45m}"
	for _, constraints := range []string{blur, mean, slow, mean + ", " + slow + ", " + blur, blur + ", " + slow + ", " + mean} {
		synctest.Test(t, func(t *testing.T) {
			g := guardtest.New(t, hearts("", "p: {entities: heart, access: history, lookback: 12h, when: payload.bpm > 20, constraints: ["+constraints+"]}"))
			sleepUntil("12:00")
			whole := past(t, g, points, allDay("bob"))
			for range 30 {
				q := allDay("bob")
				q.From = whole[random.IntN(len(whole))].Position.Add(time.Duration(random.IntN(2)) * 7 * time.Minute)
				q.To = q.From.Add(time.Duration(random.Int64N(int64(3 * time.Hour))))
				want := slices.DeleteFunc(slices.Clone(whole), func(p guard.HistoryPoint) bool { return p.Position.Before(q.From) || !p.Position.Before(q.To) })
				if got := past(t, g, points, q); spelled(got) != spelled(want) {
					t.Fatalf("%s from %v to %v:\ngot  %s\nwant %s", constraints, q.From, q.To, spelled(got), spelled(want))
				}
			}
			for range 30 {
				time.Sleep(4 * time.Minute)
				if later := spelled(past(t, g, points, allDay("bob"))); later == "" || !strings.HasSuffix(spelled(whole), later) {
					t.Fatalf("%s at %v:\ngot   %s\nfirst %s", constraints, time.Now(), later, spelled(whole))
				}
			}
		})
	}
}

func TestALimitOnTheAgeCutsNoPeriod(t *testing.T) {
	points := recorded("10:05 60", "10:25 70", "10:45 95", "11:10 80", "11:40 90")
	const slow, mean = "constraints: {throttle: {every: 1h}}}", "constraints: {average: {window: 1h}}}"
	const firsts, means = "10:05 60, 11:10 80", "10:05 75, 10:25 75, 10:45 75, 11:10 85, 11:40 85"
	for policies, want := range map[string]string{
		"when: message.age < 10800, " + slow:                                       firsts,
		"when: message.age < 10800, " + mean:                                       means,
		"when: message.age > 7200, " + mean:                                        means,
		slow + ", old: {effect: deny, entities: heart, when: message.age > 10800}": firsts,
	} {
		synctest.Test(t, func(t *testing.T) {
			g := guardtest.New(t, hearts("", "p: {entities: heart, access: history, "+policies))
			var all []guard.HistoryPoint
			for sleepUntil("12:01"); time.Now().Before(at("15:00")); time.Sleep(5 * time.Minute) {
				all = append(all, past(t, g, points, allDay("bob"))...)
			}
			learnt := slices.Compact(slices.Sorted(strings.SplitSeq(spelled(all), ", ")))
			if got := strings.Join(learnt, ", "); got != want {
				t.Errorf("%s:\ngot  %s\nwant %s", policies, got, want)
			}
		})
	}
}

func TestTheNoiseOnAMeanDoesNotAverageOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := guardtest.New(t, hearts("", "p: {entities: heart, access: history, constraints: [average: {window: 1h}, noise: {scale: 9}]}"))
		sleepUntil("12:00")
		got := past(t, g, recorded("10:05 60", "10:25 70", "10:45 95"), allDay("bob"))
		if len(got) != 3 || strings.Count(spelled(got)+",", " "+string(got[0].Payload)+",") != 3 {
			t.Errorf("got %s", spelled(got))
		}
	})
}

// live publishes on ann's heart, and returns what bob gets of it.
func live(t *testing.T, g *guard.Guard, payload string) *mqtt.Message {
	t.Helper()
	var d guard.Decider
	d.Open(g, &guard.Topic{Name: heart}, &mqtt.Message{Topic: heart, Payload: []byte(payload), Time: time.Now()}, time.Now())
	d.Write(&guard.Request{Client: guardtest.Client("ann")})
	d.UpdateContext()
	bob := &guard.Request{Client: guardtest.Client("bob"), Filter: "#"}
	grant := d.Constrain(bob, d.Decide(bob))
	if grant == nil {
		t.Fatal("bob gets nothing")
	}
	return grant.Message.Clone()
}

func TestHistoryHasTheNoiseAndThePseudonymOfTheLiveMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := guardtest.New(t, hearts("", "p: {entities: heart, access: [read, history], constraints: [noise: {scale: 9}, pseudonymize: {topic: user}, throttle: {every: 1m}]}"))
		sleepUntil("10:00")
		points := recorded("09:00 72")
		if got := past(t, g, points, allDay("bob")); got != nil {
			t.Errorf("under the real name: %s", spelled(got))
		}
		m := live(t, g, "72")
		bob, eve := allDay("bob"), allDay("eve")
		bob.Topic, eve.Topic = m.Topic, m.Topic
		if got := spelled(past(t, g, points, bob)); got != "09:00 "+string(m.Payload) || got == "09:00 72" {
			t.Errorf("got %s, and live %s", got, m.Payload)
		}
		if got := past(t, g, points, eve); got != nil {
			t.Errorf("under another's pseudonym: %s", spelled(got))
		}
		time.Sleep(time.Minute)
		past(t, g, points, bob)
		live(t, g, "73") // history has not used up the live throttle
	})
}

func TestAStopEndsAQueryThatIsUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, count := guardtest.New(t, hearts("", "p: {entities: heart, access: history}")), 0
		sleepUntil("12:00")
		for _, err := range g.History(t.Context(), recorded("09:00 1", "09:01 2"), allDay("bob")) {
			if count++; err != nil {
				t.Fatal(err)
			}
			g.UsePolicies(guardtest.Set(t, hearts("", "p: {entities: heart, access: history}, stop: {effect: deny, entities: heart}")))
		}
		if count != 1 {
			t.Errorf("%d points", count)
		}
	})
}

func TestEachQueryIsRecordedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := guardtest.Options(t)
		g := guard.New(o)
		g.UsePolicies(guardtest.Set(t, hearts("", `p: {entities: heart, access: history, when: requester.name != "eve" and payload > 1}`)))
		sleepUntil("12:00")
		points, preview := recorded("09:00 1", "09:01 2", "09:02 3"), allDay("dan")
		preview.Preview = true
		for _, q := range []guard.HistoryQuery{allDay("bob"), allDay("eve"), preview} {
			past(t, g, points, q)
		}
		past(t, g, recorded(), allDay("cy"))
		entries, _, err := o.Activity.Activity(audit.Query{Owner: "ann", Event: audit.History, Topic: heart})
		var got []string
		for _, e := range entries {
			got = append(got, fmt.Sprintf("%s %s %d", e.Requester, e.Outcome, e.Count))
		}
		if want := []string{"bob granted 1", "cy denied 1", "eve denied 1"}; err != nil || !slices.Equal(got, want) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

// BenchmarkHistory shows that the memory in use does not grow with the points.
func BenchmarkHistory(b *testing.B) {
	g := guardtest.New(b, hearts("", "p: {entities: heart, access: history, lookback: 30d, constraints: [average: {window: 1m}, noise: {scale: 1}]}"))
	for _, count := range []int{10_000, 1_000_000} {
		b.Run(strconv.Itoa(count), func(b *testing.B) {
			start := time.Now().Add(-time.Hour - time.Duration(count)*time.Second).Truncate(time.Minute)
			points := archive(func(yield func(history.Point) bool) {
				for i := 0; i < count && yield(history.Point{Time: start.Add(time.Duration(i) * time.Second), Payload: strconv.AppendInt(nil, int64(i%100), 10)}); i++ {
				}
			})
			var memory runtime.MemStats
			var peak uint64
			for b.Loop() {
				given := 0
				for _, err := range g.History(b.Context(), points, allDay("bob")) {
					if err != nil {
						b.Fatal(err)
					}
					if given++; given%(count/10) == 0 {
						runtime.GC()
						runtime.ReadMemStats(&memory)
						peak = max(peak, memory.HeapAlloc)
					}
				}
				if given != count {
					b.Fatalf("%d points", given)
				}
			}
			b.ReportMetric(float64(peak)/(1<<20), "live-MiB")
		})
	}
}
