package e2e

import (
	"archive/zip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const (
	aliceHeart, bobHeart = "health/alice/heart", "health/bob/heart"

	historyPolicy = `
requesters:
  doc: {attributes: {role: doctor}}
  rita: {attributes: {role: relative}}
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}", data: heart_rate, history: true}
  notes: {topics: ["notes/{user}/#"], owner: "{user}", history: true}
situations:
  emergency: {when: 'sensor("health/{user}/heart").bpm > 150', hold: 1h}
policies:
  doctor: {entities: [heart], access: [read, history], when: requester.role == "doctor" and situation.emergency}
  relative:
    entities: [heart]
    access: [read, history]
    when: requester.role == "relative"
    constraints: [keep: bpm, round: {field: bpm, step: 10}]
`
)

var historyLift = regexp.MustCompile(`name="lift" value="(.+?)"`)

func serveHistory(t testing.TB, db *testkit.InfluxServer) *testkit.Server {
	t.Helper()
	return testkit.Serve(t, map[string]string{
		"passwd":             testkit.Passwords("alice", "bob", "doc", "rita"),
		"policies/main.yaml": historyPolicy,
		"mqttguard.yaml": consoleConfig + fmt.Sprintf("influxdb: {url: %q, database: %s, username: %s, password: %s}\n",
			db.URL, testkit.InfluxDatabase, testkit.InfluxUser, testkit.InfluxPassword),
	})
}

type historyAnswer struct {
	Points []struct {
		Time    time.Time
		Payload json.RawMessage
		Base64  string `json:"payload_base64"`
	}
	Next string
}

func (c *apiClient) history(user, topicAndQuery string) (a historyAnswer) {
	c.t.Helper()
	answer := c.call(user, "GET /api/v1/history/"+topicAndQuery, "").is(http.StatusOK)
	if err := json.Unmarshal([]byte(answer.body), &a); err != nil {
		c.t.Fatal(err)
	}
	return a
}

func (a historyAnswer) payloads() string {
	var all []string
	for _, p := range a.Points {
		all = append(all, string(p.Payload)+p.Base64)
	}
	return strings.Join(all, " ")
}

func (c *apiClient) expectHistory(user, topic, want string) {
	c.t.Helper()
	if got := c.history(user, topic).payloads(); got != want {
		c.t.Errorf("%s gets of %s: %s, want %s", user, topic, got, want)
	}
}

// exported returns the files of a user's export.
func (c *apiClient) exported(user string) map[string]string {
	c.t.Helper()
	body := c.call(user, "GET /api/v1/export", "").is(http.StatusOK).body
	archive, err := zip.NewReader(strings.NewReader(body), int64(len(body)))
	if err != nil {
		c.t.Fatal(err)
	}
	files := map[string]string{}
	for _, f := range archive.File {
		content, err := fs.ReadFile(archive, f.Name)
		if err != nil {
			c.t.Fatal(err)
		}
		files[f.Name] = string(content)
	}
	return files
}

func TestHistoryExportAndErasure(t *testing.T) {
	t.Parallel()
	db := testkit.InfluxDB(t)
	s := serveHistory(t, db)
	api, alice, page := newAPIClient(t, s), s.Connect("alice"), consoleLogin(t, s, "alice")
	db.Write(fmt.Sprintf(`mqttguard,owner=previous,topic=%s raw="{\"bpm\":1}" %d`, aliceHeart, time.Now().UnixNano()))
	s.Connect("bob").Retain(bobHeart, `{"bpm":58,"note":"bobs-own"}`)
	alice.Publish(aliceHeart, `{"bpm":72,"note":"before"}`)

	// A stop leaves a gap.
	page.post("/stop", url.Values{"on": {aliceHeart}, "who": {"rita"}}.Encode()).is(http.StatusSeeOther)
	alice.Publish(aliceHeart, `{"bpm":111}`)
	awaitInfluxPoints(t, db, 4)
	denied := api.call("rita", "GET /api/v1/history/"+aliceHeart, "").is(http.StatusNotFound)
	lift := historyLift.FindStringSubmatch(page.get("/?topic=" + aliceHeart).body)
	page.post("/stop", url.Values{"on": {aliceHeart}, "lift": {lift[1]}}.Encode()).is(http.StatusSeeOther)
	alice.Publish(aliceHeart, `{"bpm":88}`)
	awaitInfluxPoints(t, db, 5)
	api.expectHistory("rita", aliceHeart, `{"bpm":70} {"bpm":90}`)
	if absent := api.call("rita", "GET /api/v1/history/health/nobody/heart", "").is(http.StatusNotFound); absent.body != denied.body {
		t.Errorf("absent is %s, and denied %s", absent.body, denied.body)
	}

	// Pages step over it.
	first := api.history("rita", aliceHeart+"?limit=1")
	second := api.history("rita", aliceHeart+"?limit=1&from="+first.Next)
	if first.payloads() != `{"bpm":70}` || second.payloads() != `{"bpm":90}` || second.Next != "" || first.Next != second.Points[0].Time.Format(time.RFC3339Nano) {
		t.Errorf("pages: %+v, %+v", first, second)
	}

	// The doctor looks back only in an emergency.
	api.call("doc", "GET /api/v1/history/"+aliceHeart, "").is(http.StatusNotFound)
	alice.Retain(aliceHeart, `{"bpm":171,"note":"alices-secret"}`)
	awaitInfluxPoints(t, db, 6)
	const exact = `{"bpm":72,"note":"before"} {"bpm":111} {"bpm":88} {"bpm":171,"note":"alices-secret"}`
	api.expectHistory("doc", aliceHeart, exact)
	api.expectHistory("alice", aliceHeart, exact)
	api.call("doc", "GET /api/v1/history/"+bobHeart, "").is(http.StatusNotFound)
	page.waitFor("/api/v1/activity?event=history&requester=doc", `"outcome":"granted"`).is(http.StatusOK, `"outcome":"denied"`)

	api.call("alice", "POST /api/v1/devices", `{"name":"watch","topics":["`+aliceHeart+`"]}`).is(http.StatusCreated)
	files := api.exported("alice")
	for name, want := range map[string]string{
		"README.txt": "history.jsonl", "values.jsonl": "alices-secret", "retained.jsonl": "alices-secret", "history.jsonl": `"payload":{"bpm":111}`,
		"rules.yaml": "rita", "devices.jsonl": "watch", "activity.jsonl": `"requester":"doc"`, "account.json": `"name":"alice"`,
	} {
		if text := files[name]; !strings.Contains(text, want) || strings.Contains(text, "bob") || strings.Contains(text, `"bpm":1}`) || strings.Contains(text, "hash") {
			t.Errorf("%s should hold %s, and nothing of others':\n%s", name, want, text)
		}
	}

	api.call("alice", "POST /api/v1/erase", `{"topics":"health/#"}`)
	page.waitFor("/archive", "Erased")
	if rows := db.Query(`SELECT * FROM mqttguard WHERE owner = 'alice'`); rows != nil {
		t.Errorf("left in InfluxDB: %v", rows)
	}
	awaitInfluxPoints(t, db, 2)
	for range 2 {
		api.call("alice", "GET /api/v1/history/"+aliceHeart, "").is(http.StatusNotFound)
		api.call("alice", "GET /api/v1/values/"+aliceHeart, "").is(http.StatusNotFound)
		api.call("alice", "GET /api/v1/activity?event=erasure", "").is(http.StatusOK, `"topic":"health/#"`)
		api.expectHistory("bob", bobHeart, `{"bpm":58,"note":"bobs-own"}`)
		s.Connect("bob").Subscribe("#").Expect(bobHeart, `{"bpm":58,"note":"bobs-own"}`)
		s.Restart()
		s.WaitLog("loaded context from history")
	}
	expectInNoFile(t, s, "alices-secret")

	// The emergency is over with the reading that began it, and what comes now is kept.
	s.Connect("alice").Publish(aliceHeart, `{"bpm":64}`)
	awaitInfluxPoints(t, db, 3)
	api.call("doc", "GET /api/v1/history/"+aliceHeart, "").is(http.StatusNotFound)
	api.expectHistory("rita", aliceHeart, `{"bpm":60}`)
}

func TestHistoryKeepsTopicsAndCellsAsText(t *testing.T) {
	t.Parallel()
	db := testkit.InfluxDB(t)
	s := serveHistory(t, db)
	api, alice := newAPIClient(t, s), s.Connect("alice")
	const topic = `notes/alice//../' OR ''='\`
	s.Connect("bob").Publish("notes/bob/x", "bobs-own")
	for _, payload := range []string{"=1+1", "-3.50", "a,\"b\"\n", "\xfb\xff\x00", strings.Repeat("x", 70_000)} {
		alice.Publish(topic, payload)
	}
	awaitInfluxPoints(t, db, 6)
	path := url.PathEscape(topic)
	api.expectHistory("alice", path, `"=1+1" -3.50 "a,\"b\"\n" +/8A ""`)
	api.call("alice", "GET /api/v1/history/"+path, "", "Accept", "text/csv").
		is(http.StatusOK, "time,payload,payload_base64\n", "Z,'=1+1,\n", "Z,-3.50,\n", "Z,\"a,\"\"b\"\"\n\",\n", "Z,,'+/8A\n")
	for query, cause := range map[string]string{"from=noon": "from must be a time", "limit=0": "limit must be", "from=2999-01-01T00:00:00Z": "not be after"} {
		api.call("alice", "GET /api/v1/history/"+path+"?"+query, "").is(http.StatusBadRequest, cause)
	}
	api.call("alice", "GET /api/v1/history/notes/%23", "").is(http.StatusNotFound)
	api.call("", "GET /api/v1/history/"+path, "").is(http.StatusUnauthorized)

	db.Stop()
	api.call("alice", "GET /api/v1/history/"+path, "").is(http.StatusServiceUnavailable)
	api.call("alice", "GET /api/v1/export", "").is(http.StatusServiceUnavailable)
	api.call("bob", "GET /api/v1/history/"+path, "").is(http.StatusNotFound)
}

func TestHistoryThatFailsHalfwayIsBrokenOff(t *testing.T) {
	t.Parallel()
	db := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		const chunk = `{"results":[{"series":[{"tags":{"owner":"alice","topic":"health/alice/heart"},"values":[[%d,"72"]]}]}]}`
		if _, _ = fmt.Fprintf(w, chunk, time.Now().Add(-time.Minute).UnixNano()); !strings.Contains(r.FormValue("q"), "last(") {
			_, _ = io.WriteString(w, `{"error":"shard is gone"}`)
		}
	}))
	defer db.Close()
	alice := consoleLogin(t, serveHistory(t, &testkit.InfluxServer{URL: db.URL}), "alice")
	for _, path := range []string{"history/" + aliceHeart, "history/" + aliceHeart + "?format=csv", "export"} {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, alice.base+"/api/v1/"+path, http.NoBody) // it is valid
		response, err := alice.client.Do(request)
		if err == nil {
			_, err = io.ReadAll(response.Body)
			_ = response.Body.Close()
		}
		if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%s ends with %v", path, err)
		}
	}
}

// BenchmarkHistory reads a million rounded points from a real InfluxDB, and reports the broker's peak memory.
func BenchmarkHistory(b *testing.B) {
	const points, batch = 1_000_000, 20_000
	db, start := testkit.InfluxDB(b), time.Now().Add(-20*time.Hour)
	for first := 0; first < points; first += batch {
		var lines strings.Builder
		for i := first; i < first+batch; i++ {
			fmt.Fprintf(&lines, `mqttguard,owner=alice,topic=%s raw="{\"bpm\":%d}" %d`+"\n", aliceHeart, 60+i%50, start.UnixNano()+int64(i)*50e6)
		}
		db.Write(lines.String())
	}
	s := serveHistory(b, db)
	rita := consoleLogin(b, s, "rita")
	rita.client.Timeout = 0
	for b.Loop() {
		if got := strings.Count(rita.get("/api/v1/history/"+aliceHeart).body, `"bpm"`); got != points {
			b.Fatalf("%d points", got)
		}
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.PID())) // only Linux has it
	if peak := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status); peak != nil {
		kB, _ := strconv.ParseFloat(string(peak[1]), 64) // it is digits
		b.ReportMetric(kB/1024, "peak-MiB")
	}
}
