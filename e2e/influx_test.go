package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const influxPolicies = `version: 1
entities:
  room: {topics: ["home/{user}/{room}"], owner: "{user}", history: true}
  private: {topics: ["private/{user}"], owner: "{user}"}
  notice: {topics: ["notice"], owner: alice}
situations:
  warm: {when: 'sensor("home/{user}/{room}").c == 30 and mean(sensor("home/{user}/{room}").c, "1h") == 20'}
  frost: {when: context.outdoor < 0}
policies:
  everyone: {entities: [notice]}
  heating: {entities: [room], when: situation.warm}
  pipes: {entities: [private], when: context.outdoor < 0}
`

const influxRoom = `it's a "room", a=b\`

func serveInflux(t *testing.T, db *testkit.InfluxServer, password string) *testkit.Server {
	t.Helper()
	return testkit.Serve(t, map[string]string{
		"passwd":             testkit.Passwords("alice", "bob"),
		"policies/test.yaml": influxPolicies,
		"mqttguard.yaml": testkit.Config + fmt.Sprintf(`influxdb:
  url: %s
  database: %s
  username: %s
  password: ${INFLUX_PASSWORD}
  sources:
    outdoor: {query: 'SELECT last("temp") FROM "weather"', every: 1s}
`, db.URL, testkit.InfluxDatabase, testkit.InfluxUser),
	}, "INFLUX_PASSWORD="+password)
}

func awaitInfluxPoints(t *testing.T, db *testkit.InfluxServer, n int) (rows []map[string]string) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprint(n, " points"), func() bool {
		rows = db.Query(`SELECT * FROM mqttguard`)
		return len(rows) >= n
	})
	if len(rows) != n {
		t.Fatalf("want %d points, got %v", n, rows)
	}
	return rows
}

func TestInfluxHistoryAndWarmStart(t *testing.T) {
	t.Parallel()
	db := testkit.InfluxDB(t)
	s := serveInflux(t, db, testkit.InfluxPassword)
	alice := s.Connect("alice")
	if err := s.Connect("bob").Send(testkit.Message{Topic: "home/alice/hall", Payload: `{"c":99}`, QoS: 1}); err == nil {
		t.Error("bob wrote alice's topic")
	}
	alice.Publish("private/alice", "has no history")
	for _, c := range []int{12, 18, 30} {
		alice.Publish("home/alice/"+influxRoom, fmt.Sprintf(`{"c":%d,"valve":{"open":true}}`, c))
	}
	alice.Retain("home/alice/cleared", `{"c":30}`)
	alice.Retain("home/alice/cleared", "")

	first := awaitInfluxPoints(t, db, 5)[0]
	for column, want := range map[string]string{
		"topic": `home/alice/it's a "room", a=b%5C`, "owner": "alice", "entity": "room", "c": "12", "valve_open_bool": "true",
	} {
		if first[column] != want {
			t.Errorf("%s is %q, want %q", column, first[column], want)
		}
	}

	s.Stop()
	if err := os.RemoveAll(filepath.Join(s.Dir, "data")); err != nil {
		t.Fatal(err)
	}
	s.Restart()
	s.WaitLog("loaded context from history", "values=1", "windows=1")
	s.WaitLog("situation=warm", "state=true")

	alice, bob := s.Connect("alice"), s.Connect("bob").Subscribe("#")
	expectContextShares(alice, bob, "home/alice/"+influxRoom, `{"c":10}`, false)
	expectContextShares(alice, bob, "home/alice/"+influxRoom, `{"c":30}`, true) // the mean is 20 again
	awaitInfluxPoints(t, db, 7)                                                 // what was loaded is not recorded again
}

func TestInfluxOutageAndRecovery(t *testing.T) {
	t.Parallel()
	db := testkit.InfluxDB(t)
	db.Write("weather temp=-4")
	s := serveInflux(t, db, testkit.InfluxPassword)
	alice, bob := s.Connect("alice"), s.Connect("bob").Subscribe("private/#", "notice")
	s.WaitLog("situation=frost", "state=true")
	s.WaitLog("loaded context from history")

	db.Kill()
	const points = 200
	for i := range points {
		alice.Publish("home/alice/hall", fmt.Sprintf(`{"c":%d}`, i))
	}
	s.WaitLog("InfluxDB is unavailable")
	s.WaitLog("situation=frost", "state=unknown")
	expectContextShares(alice, bob, "private/alice", "while the source is unknown", false)

	offset := len(s.Log())
	db.Restart()
	for i, row := range awaitInfluxPoints(t, db, points) {
		if row["c"] != fmt.Sprint(i) {
			t.Fatalf("point %d is %v", i, row)
		}
	}
	s.WaitLog("InfluxDB is available again")
	s.WaitLogAfter(offset, "situation=frost", "state=true")
	expectContextShares(alice, bob, "private/alice", "during the frost", true)
	if n := strings.Count(s.Log(), "InfluxDB is unavailable"); n != 1 {
		t.Errorf("the outage was logged %d times", n)
	}
}

func TestInfluxRefusesThePassword(t *testing.T) {
	t.Parallel()
	s := serveInflux(t, testkit.InfluxDB(t), "wrong-secret")
	s.WaitLog("InfluxDB is unavailable", "401", "check the token, or the username and password")
	alice := s.Connect("alice").Subscribe("home/#")
	alice.Publish("home/alice/hall", `{"c":1}`)
	alice.Expect("home/alice/hall", `{"c":1}`)
	s.Stop()
	if log := s.Log(); strings.Contains(log, "wrong-secret") || !strings.Contains(log, "points=1") {
		t.Errorf("want the lost point, and not the password, in the log:\n%s", log)
	}
}
