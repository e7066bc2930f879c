package influx

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/storage/history"
	"github.com/mqttguard/mqttguard/internal/storage/window"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

var noon = time.Date(2025, 6, 1, 12, 0, 0, 0, time.UTC)

// awkwardNames returns chosen names, and random ones from the characters that
// mean something in line protocol or InfluxQL.
func awkwardNames() []string {
	names := []string{
		`a b,c=d`, `it's "x"`, `back\slash`, `trailing\`, `\\`, `a\,b\ c\=d`, "line\nbreak\r\t", `50% of %0A`, "küche/温度",
		`' OR 'a'='a`, `x'; DROP DATABASE sensors; --`, `$topic`, "2025-06-01", "2025-06-01T12:00:00Z", "time", "_field", "raw", "x_str",
	}
	random, alphabet := rand.New(rand.NewPCG(3, 4)), []rune("\\\\\\ ,=\"'%0Aan\n/ü")
	for i := range 80 {
		var name strings.Builder
		for range 1 + random.IntN(5) {
			name.WriteRune(alphabet[random.IntN(len(alphabet))])
		}
		names = append(names, fmt.Sprint(i, name.String()))
	}
	return names
}

func TestRealServer(t *testing.T) {
	server, log := testkit.InfluxDB(t), new(stub)
	c, err := New(&config.InfluxDB{
		URL: server.URL, Database: testkit.InfluxDatabase, Username: testkit.InfluxUser, Password: testkit.InfluxPassword,
	}, slog.New(slog.NewTextHandler(log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	record := func(t *testing.T, points ...history.Point) {
		t.Helper()
		for _, p := range points {
			c.Record(p)
		}
		testkit.Eventually(t, "an empty queue", func() bool { return c.Status().Queued == 0 })
		if status := c.Status(); status.Dropped != 0 || !status.Healthy {
			t.Fatalf("status %+v", status)
		}
	}
	latest := func(t *testing.T) map[string]history.Point {
		t.Helper()
		points := map[string]history.Point{}
		if err := c.Latest(t.Context(), func(p history.Point) { points[p.Topic] = p }); err != nil {
			t.Fatal(err)
		}
		return points
	}

	t.Run("awkward topics, owners and keys come back", func(t *testing.T) {
		var points []history.Point
		for i, name := range awkwardNames() {
			points = append(points, history.Point{Topic: name, Owner: name, Payload: fmt.Appendf(nil, `{%q:%d,"s":%[1]q}`, name, i), Time: noon})
		}
		record(t, points...)
		got := latest(t)
		for i, want := range points {
			if diff := cmp.Diff(want, got[want.Topic]); diff != "" {
				t.Errorf("%q: %s", want.Topic, diff)
			}
			buckets, err := c.Buckets(t.Context(), history.Span{
				Topic: want.Topic, Owner: want.Owner, Path: payload.Path{payload.Key(want.Topic)},
				From: noon, Before: noon.Add(time.Second), Width: time.Second,
			})
			if err != nil || len(buckets) != 1 || buckets[0].Count != 1 || buckets[0].Sum != float64(i) {
				t.Errorf("%q: buckets %+v, %v", want.Topic, buckets, err)
			}
			if diff := cmp.Diff([]history.Point{want}, allPoints(t, c, want.Owner, want.Topic)); diff != "" {
				t.Errorf("%q: %s", want.Topic, diff)
			}
		}
		chosen := points[:30]
		for _, p := range chosen {
			if err := c.Delete(t.Context(), p.Owner, func(string) bool { return true }, noon); err != nil {
				t.Errorf("deleting %q: %v", p.Topic, err)
			}
		}
		if left := len(latest(t)); left != len(points)-len(chosen) {
			t.Errorf("%d of %d topics are left after deleting %d", left, len(points), len(chosen))
		}
	})

	t.Run("points come in pages, and a deletion takes only what it names", func(t *testing.T) {
		var points []history.Point
		for i := range pagePoints + 5 {
			points = append(points, history.Point{Topic: "long", Owner: "ann", Payload: fmt.Append(nil, i), Time: noon.Add(time.Duration(i))})
		}
		record(t, append(points, history.Point{Topic: "long", Owner: "bob", Time: noon}, history.Point{Topic: "other", Owner: "ann", Time: noon})...)
		if got := allPoints(t, c, "ann", "long"); len(got) != len(points) || !cmp.Equal(got[pagePoints-2:], points[pagePoints-2:]) {
			t.Errorf("got %d points of %d", len(got), len(points))
		}
		if err := c.Delete(t.Context(), "ann", func(topic string) bool { return topic == "long" }, points[pagePoints].Time); err != nil {
			t.Fatal(err)
		}
		left := []int{len(allPoints(t, c, "ann", "long")), len(allPoints(t, c, "bob", "long")), len(allPoints(t, c, "ann", "other"))}
		if !cmp.Equal(left, []int{4, 1, 1}) {
			t.Errorf("left: %v", left)
		}
	})

	t.Run("the newest payload comes back, whatever it is", func(t *testing.T) {
		binary := []byte("\xff\xd8\x00\\\"\n%41")
		record(t,
			history.Point{Topic: "binary", Payload: []byte("1"), Time: noon}, history.Point{Topic: "binary", Payload: binary, Time: noon.Add(1)},
			history.Point{Topic: "cleared", Payload: []byte("1"), Time: noon}, history.Point{Topic: "cleared", Time: noon.Add(1)},
			history.Point{Topic: "large", Payload: []byte("1"), Time: noon},
			history.Point{Topic: "large", Payload: []byte(strings.Repeat("x", 100_000)), Time: noon.Add(1)},
		)
		got := latest(t)
		for topic, want := range map[string]string{"binary": string(binary), "cleared": "", "large": ""} {
			if p := got[topic]; string(p.Payload) != want || !p.Time.Equal(noon.Add(1)) {
				t.Errorf("%s: %.20q at %v", topic, p.Payload, p.Time)
			}
		}
	})

	t.Run("a value may change its type", func(t *testing.T) {
		var points []history.Point
		for i, p := range []string{`{"v":1}`, `{"v":"2.5"}`, `{"v":"unavailable"}`, `{"v":true}`, `{"w":1}`, `{"v":-4}`} {
			points = append(points, history.Point{Topic: "moody", Payload: []byte(p), Time: noon.Add(time.Duration(i) * 20 * time.Second)})
		}
		record(t, append(points, history.Point{Topic: "moody", Owner: "previous", Payload: []byte(`{"v":99}`), Time: noon})...)
		before := noon.Add(110 * time.Second)
		got, err := c.Buckets(t.Context(), history.Span{Topic: "moody", Path: payload.Path{payload.Key("v")}, From: noon, Before: before, Width: time.Minute})
		want := []window.Bucket{
			{Last: noon.Add(time.Minute).UnixNano() - 1, Count: 3, Numbers: 2, Sum: 3.5, Min: 1, Max: 2.5},
			{Last: before.UnixNano() - 1, Count: 2, Numbers: 1, Sum: -4, Min: -4, Max: -4},
		}
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Error(err, diff)
		}
	})

	t.Run("sources", func(t *testing.T) {
		server.Write("weather,site=a temp=3.5,sky=\"clear\" 1\nweather,site=a temp=4,sky=\"rain\" 3\nweather,site=b temp=9 2")
		for query, want := range map[string]string{
			`SELECT last("temp") FROM "weather"`:                         `4`,
			`SELECT last("sky") FROM "weather"`:                          `"rain"`,
			`SELECT temp, sky FROM weather ORDER BY time DESC`:           `{"sky":"rain","temp":4}`,
			`SELECT last("temp") FROM "weather" WHERE time > now() - 1h`: ``,
			`SELECT last("temp") FROM "weather" GROUP BY site`:           `several series`,
			`SELEKT 1`:                     `refused the query: error parsing query`,
			`SELECT temp FROM no."".table`: `database not found`,
		} {
			value, err := c.Source(config.Source{Query: query}).Poll(t.Context())
			if err == nil && string(value) != want || err != nil && (want == "" || !strings.Contains(err.Error(), want)) {
				t.Errorf("%s: got %s, %v; want %s", query, value, err, want)
			}
			if !c.Status().Healthy {
				t.Errorf("%s: counts as an outage", query)
			}
		}
	})

	t.Run("a partial write is counted, and its cause logged", func(t *testing.T) {
		server.Write(fmt.Sprintf(`mqttguard,topic=foreign taken="text" %d`, noon.UnixNano()))
		write := func(topic string, odd history.Point) (written, dropped uint64) {
			before := c.Status()
			for i := range 12 {
				p := history.Point{Payload: []byte("1"), Time: noon}
				if i%6 == 3 {
					p = odd
				}
				p.Topic, p.Time = topic, p.Time.Add(time.Duration(i))
				c.Record(p)
			}
			testkit.Eventually(t, "an empty queue", func() bool { return c.Status().Queued == 0 })
			after := c.Status()
			return after.Written - before.Written, after.Dropped - before.Dropped
		}
		written, dropped := write("conflict", history.Point{Payload: []byte(`{"taken":1}`), Time: noon})
		if stored := len(allPoints(t, c, "", "conflict")); written != 12 || dropped != 0 || stored != 12 {
			t.Errorf("with a conflict: %d written, %d dropped, %d stored", written, dropped, stored)
		}
		server.Query("CREATE RETENTION POLICY short ON " + testkit.InfluxDatabase + " DURATION 9000d REPLICATION 1 DEFAULT")
		written, dropped = write("late", history.Point{Payload: []byte("1"), Time: noon.AddDate(-30, 0, 0)})
		if stored := len(allPoints(t, c, "", "late")); written != 10 || dropped != 2 || stored != 10 {
			t.Errorf("beyond retention: %d written, %d dropped, %d stored", written, dropped, stored)
		}
		c.Close()
		if text := log.log.String(); !strings.Contains(text, "field type conflict") || !strings.Contains(text, "beyond retention policy") || strings.Contains(text, "taken") {
			t.Errorf("log:\n%s", text)
		}
	})
}

func allPoints(t *testing.T, c *Client, owner, topic string) (points []history.Point) {
	t.Helper()
	for p, err := range c.Points(t.Context(), owner, topic, time.Time{}, time.Now().AddDate(500, 0, 0)) {
		if err != nil {
			t.Fatal(err)
		}
		points = append(points, p)
	}
	return points
}
