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
	server := testkit.InfluxDB(t)
	c, err := New(&config.InfluxDB{
		URL: server.URL, Database: testkit.InfluxDatabase, Username: testkit.InfluxUser, Password: testkit.InfluxPassword,
	}, slog.New(slog.DiscardHandler))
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
}
