package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// filesHolding returns the files of the data folder that hold a text.
func filesHolding(t *testing.T, s *testkit.Server, text string) (names []string) {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(s.Dir, "data", "*"))
	if len(paths) == 0 {
		t.Fatal("the data folder is empty")
	}
	for _, path := range paths {
		if content, _ := os.ReadFile(path); strings.Contains(string(content), text) { // a socket has none
			names = append(names, filepath.Base(path))
		}
	}
	return names
}

func expectInNoFile(t *testing.T, s *testkit.Server, text string) {
	t.Helper()
	if names := filesHolding(t, s, text); names != nil {
		t.Errorf("%s is still in %v", text, names)
	}
}

func TestErasureReachesEveryCopy(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"policies/more.yaml": `policies: {open: {entities: [home], when: payload != "hidden"}}`})
	alice, away := s.Connect("alice"), testkit.Options{User: "bob", ClientID: "away", Persistent: true}
	testkit.Connect(t, s.Address, away).Subscribe("#").Close()
	watch := testkit.Options{User: "alice", ClientID: "watch", Persistent: true, Will: &testkit.Message{Topic: "home/alice/will", Payload: "secret-will", QoS: 1}}
	device := testkit.Connect(t, s.Address, watch)
	for i := range 50 { // enough to leave freed pages behind
		alice.Retain(fmt.Sprint("home/alice/", i%2), fmt.Sprint("secret-", i, strings.Repeat(".", 3000)))
	}
	alice.Retain("home/alice/1", "")
	alice.Publish("home/alice/live", "secret-live")
	alice.Retain("notes/alice", "outside the filter")
	s.Connect("doc").Retain("home/doc/0", "another's")
	present := s.Connect("ops").Subscribe("home/alice/#")
	present.Next()
	if filesHolding(t, s, "secret-") == nil {
		t.Fatal("the test does not look where the data is")
	}

	api := newAPIClient(t, s)
	api.call("alice", "GET /api/v1/history/home/alice/0", "").is(http.StatusNotImplemented)
	api.call("alice", "POST /api/v1/erase", `{}`).is(http.StatusUnprocessableEntity, "cannot be empty")
	api.call("alice", "POST /api/v1/erase", `{"topics":"home/#/x"}`).is(http.StatusUnprocessableEntity, "last level")
	api.call("alice", "POST /api/v1/erase", `{"topics":"home/#"}`).is(http.StatusOK, `"stage":"done"`)
	present.Expect("home/alice/0", "")
	device.Drop()
	alice.Publish("home/alice/later", "after")
	present.Expect("home/alice/later", "after")
	if files := api.exported("alice"); strings.Contains(fmt.Sprint(files), "secret-") || !strings.Contains(files["retained.jsonl"], "outside") {
		t.Errorf("export: %v", files)
	}

	s.Stop()
	expectInNoFile(t, s, "secret-")
	s.Restart()
	back := testkit.Connect(t, s.Address, away)
	back.Expect("notes/alice", "outside the filter")
	back.Expect("home/doc/0", "another's")
	back.Expect("home/alice/later", "after")
}

func TestErasureFinishesAfterAnOutageAndACrash(t *testing.T) {
	t.Parallel()
	db := testkit.InfluxDB(t)
	s := serveHistory(t, db)
	api, alice := newAPIClient(t, s), s.Connect("alice")
	alice.Retain(aliceHeart, `{"bpm":70,"note":"secret-written"}`)
	s.Connect("bob").Publish(bobHeart, `{"bpm":58}`)
	awaitInfluxPoints(t, db, 2)
	db.Stop()
	api.call("alice", "POST /api/v1/erase", `{"topics":"#"}`).is(http.StatusAccepted, `"stage":"points_wait"`)
	s.Kill()

	db.Restart()
	s.Restart()
	s.WaitLog("loaded context from history")
	expectInNoFile(t, s, "secret-")
	api.call("alice", "GET /api/v1/values/"+aliceHeart, "").is(http.StatusNotFound)
	page := consoleLogin(t, s, "alice")
	page.waitFor("/archive", "Erased")
	if rows := awaitInfluxPoints(t, db, 1); rows[0]["owner"] != "bob" {
		t.Errorf("left: %v", rows)
	}

	// Points that come back, as from a backup, are served to no one.
	db.Write(fmt.Sprintf(`mqttguard,owner=alice,topic=%s raw="secret-restored" 1700000000000000000`, aliceHeart))
	s.Restart()
	s.WaitLog("loaded context from history")
	api.call("alice", "GET /api/v1/values/"+aliceHeart, "").is(http.StatusNotFound)
	api.call("alice", "GET /api/v1/history/"+aliceHeart+"?from=2020-01-01T00:00:00Z", "").is(http.StatusNotFound)
	if files := api.exported("alice"); files["history.jsonl"] != "" {
		t.Errorf("exported: %s", files["history.jsonl"])
	}
}

func TestAnErasuresClearingIsNoHistory(t *testing.T) {
	t.Parallel()
	db := testkit.InfluxDB(t)
	api := newAPIClient(t, serveHistory(t, db))
	var erased struct{ Time time.Time }
	if err := json.Unmarshal([]byte(api.call("alice", "POST /api/v1/erase", `{"topics":"#"}`).body), &erased); err != nil {
		t.Fatal(err)
	}
	// Another node's clearing comes a moment after the erasure, and is recorded like any.
	for i, raw := range []string{"", "72"} {
		db.Write(fmt.Sprintf(`mqttguard,owner=alice,topic=%s raw=%q %d`, aliceHeart, raw, erased.Time.UnixNano()+int64(i+1)))
	}
	api.expectHistory("alice", aliceHeart, "72")
}

func TestErasureClearsTheUpstream(t *testing.T) {
	t.Parallel()
	for name, as := range map[string]string{"trusted": "", "stopped since": "as: cloud"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := testkit.Mosquitto(t, "persistence true\n")
			s := serveBridged(t, m.Address, "5", as)
			alice, page := s.Connect("alice"), consoleLogin(t, s, "alice")
			alice.Retain("home/heart", "70")
			awaitBridgeRetained(t, m.Address, "", "home/heart", "70")
			page.post("/stop", "on=home/heart&who=cloud").is(http.StatusSeeOther)
			m.Stop()
			alice.Retain("home/heart", "8080808080") // it waits in the backlog

			page.post("/archive/erase", "topics=%23").is(http.StatusUnprocessableEntity, "Nothing was erased")
			page.get("/archive/erase?topics=%23").is(http.StatusOK, "Erase all your data?", "cannot be undone")
			page.get("/api/v1/values/home/heart").is(http.StatusOK)
			page.post("/archive/erase", "topics=%23&understood").is(http.StatusSeeOther)
			s.Restart()
			expectInNoFile(t, s, "8080808080")
			m.Restart()
			s.WaitLog("upstream connected")
			awaitBridgeRetained(t, m.Address, "", "home/heart", "")
			if back := bridgeRetained(t, s.Address, "alice", "home/heart"); back != "" {
				t.Errorf("%s came back", back)
			}
		})
	}
}

func TestAnErasureThatClearsAnUnknownMessageSaysSo(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "")
	line := newBridgeLine(t, m.Address)
	s := serveBridged(t, line.address, "5", "")
	s.Connect("alice").Retain("home/heart", "70")
	awaitBridgeRetained(t, m.Address, "", "home/heart", "70")
	line.outage(s, func() {
		consoleLogin(t, s, "alice").post("/archive/erase", "topics=%23&understood").is(http.StatusSeeOther)
		// At QoS 0 it is in no queue.
		if err := bridgeRemote(t, m).Send(testkit.Message{Topic: "home/heart", Payload: "80", Retain: true}); err != nil {
			t.Fatal(err)
		}
		awaitBridgeRetained(t, m.Address, "", "home/heart", "80")
	})
	s.WaitLog("upstream message skipped", "home/heart", "removes it in the upstream")
	awaitBridgeRetained(t, m.Address, "", "home/heart", "")
}

func TestExportNeedsNoFolderForOwnersFiles(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"mqttguard.yaml": strings.Replace(consoleConfig, "policies: policies", "policies: policies/main.yaml", 1)})
	s.Connect("alice").Publish("notes/alice", "mine")
	api := newAPIClient(t, s)
	api.call("alice", "GET /api/v1/policies", "").is(http.StatusForbidden)
	if files := api.exported("alice"); !strings.Contains(files["values.jsonl"], "mine") || strings.Contains(files["rules.yaml"], "research") {
		t.Errorf("export: %v", files)
	}
}

func TestErasuresWithoutPauseAreRefused(t *testing.T) {
	t.Parallel()
	alice := consoleLogin(t, consoleServe(t, nil), "alice")
	testkit.Eventually(t, "a refusal", func() bool {
		answer := alice.do(http.MethodPost, "/api/v1/erase", `{"topics":"#"}`)
		return answer.header.Get("Retry-After") != "" && answer.is(http.StatusTooManyRequests, "wait a few seconds").body != ""
	})
}
