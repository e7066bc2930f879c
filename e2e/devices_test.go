package e2e

import (
	"encoding/base64"
	"encoding/json"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const scaleTopic = "home/alice/scale"

// addDevice makes a login for one of alice's devices.
func addDevice(api *apiClient, name string, topics ...string) testkit.Options {
	api.t.Helper()
	body, _ := json.Marshal(map[string]any{"name": name, "topics": topics})
	var made struct{ Login, Password string }
	if err := json.Unmarshal([]byte(api.call("alice", "POST /api/v1/devices", string(body)).is(http.StatusCreated).body), &made); err != nil {
		api.t.Fatal(err)
	}
	return testkit.Options{User: made.Login, Password: made.Password}
}

func basicAuth(o testkit.Options) []string {
	return []string{"Authorization", "Basic " + base64.StdEncoding.EncodeToString([]byte(o.User+":"+o.Password))}
}

func expectRefusedLogin(t *testing.T, s *testkit.Server, o testkit.Options) {
	t.Helper()
	if _, err := testkit.Dial(t, s.Address, o); err == nil {
		t.Errorf("%q can log in", o.User)
	}
}

func expectRefusedWrite(t *testing.T, c *testkit.Client, topic string) {
	t.Helper()
	if c.Send(testkit.Message{Topic: topic, Payload: "refused", QoS: 1}) == nil {
		t.Errorf("%s can be written", topic)
	}
}

func TestDeviceLoginMadeInChromiumPublishes(t *testing.T) {
	s, b := consoleServe(t, nil), newConsoleBrowser(t)
	b.login(s, "alice")
	b.tabTo(`nav a[href="/devices"]`)
	b.load(chromedp.KeyEvent(kb.Enter))
	b.tabTo(`[name=name]`)
	b.do(chromedp.KeyEvent("Bathroom scale"))
	b.tabTo(`[name=topic][value="home/alice/#"]`)
	b.do(chromedp.KeyEvent(" "))
	b.tabTo("#save")
	b.load(chromedp.KeyEvent(kb.Enter))
	shown := func(selector string) string {
		text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](`document.querySelector("`+selector+`").innerText`))
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	host, port, _ := strings.Cut(shown(".address"), " port ")
	login := testkit.Options{User: shown("#login"), Password: shown("#password")}

	alice := s.Connect("alice").Subscribe("#")
	testkit.Connect(t, net.JoinHostPort(host, port), login).Publish(scaleTopic, "71")
	alice.Expect(scaleTopic, "71")
	b.load(chromedp.Click(chromedp.CSS("#issued a")))
	b.waitText("Bathroom scale Connected")
	if strings.Contains(shown("body"), login.Password) || strings.Contains(s.Log(), login.Password) {
		t.Error("the password is shown again, or logged")
	}
}

func TestRevokedDeviceGivesItsSessionBack(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"mqttguard.yaml": consoleConfig + "limits: {per_user: {sessions: 2}}\n"})
	api := newAPIClient(t, s)
	persistent := func(name string) testkit.Options {
		login := addDevice(api, name, scaleTopic)
		login.ClientID, login.Persistent = name, true
		return login
	}
	old, kept, next := persistent("old"), persistent("kept"), persistent("next")
	testkit.Connect(t, s.Address, old).Subscribe(scaleTopic).Close()
	testkit.Connect(t, s.Address, kept).Subscribe(scaleTopic).Close()
	expectRefusedLogin(t, s, next)

	api.call("alice", "DELETE /api/v1/devices/old", "").is(http.StatusNoContent)
	s.Restart() // it tidies up at the start, and then every half minute
	testkit.Connect(t, s.Address, next).Publish(scaleTopic, "71")
	testkit.Connect(t, s.Address, kept).Expect(scaleTopic, "71")
}

func TestDeviceLoginGetsItsTopicsAndNothingElse(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"policies/open.yaml": "policies: {open: {topics: ['home/#'], access: [read, write]}}"})
	if err := os.Chmod(filepath.Join(s.Dir, "passwd"), 0o400); err != nil {
		t.Fatal(err)
	}
	api := newAPIClient(t, s)
	login := addDevice(api, "Scale", scaleTopic+"/#")
	scale, alice := testkit.Connect(t, s.Address, login).Subscribe("#"), s.Connect("alice")
	for _, topic := range []string{"home/alice/door", "home/bob/scale", "notes/alice", "home/" + login.User + "/own"} {
		expectRefusedWrite(t, scale, topic)
		_ = alice.Send(testkit.Message{Topic: topic, Payload: "unseen", QoS: 1})
	}
	alice.Publish(scaleTopic+"/set", "tare")
	scale.Expect(scaleTopic+"/set", "tare")

	consoleVisitor(t, s).login(login.User, login.Password).is(http.StatusUnauthorized)
	api.call("", "GET /api/v1/values/"+scaleTopic+"/set", "", basicAuth(login)...).is(http.StatusUnauthorized)
	expectRefusedLogin(t, s, testkit.Options{User: login.User, Password: "wrong"})
	expectRefusedLogin(t, s, testkit.Options{User: "alice", Password: login.Password})

	// Neither a thing's name nor attributes count for it, and the operator can overrule it.
	s.WriteFile("policies/open.yaml", "requesters: {"+login.User+": {admin: true}}\n"+
		"entities: {door: {topics: [door], owner: alice, things: ["+login.User+"]}}\n"+
		"policies: {closed: {effect: deny, priority: 2000, access: [write], topics: ['"+scaleTopic+"/set']}}")
	s.Reload()
	expectRefusedWrite(t, scale, "door")
	expectRefusedWrite(t, scale, scaleTopic+"/set")
	scale.Publish(scaleTopic, "71")

	s.WriteFile("policies/open.yaml", "entities: {sold: {topics: ['"+scaleTopic+"/#'], owner: bob}}")
	s.Reload()
	expectRefusedWrite(t, scale, scaleTopic)
}

func TestDeviceLoginEndsWithItsMakerOrWhenAUserGetsItsName(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	login := addDevice(newAPIClient(t, s), "Scale", scaleTopic)
	for _, users := range [][]string{{"bob"}, {"alice", login.User}} {
		s.WriteFile("passwd", testkit.Passwords("alice"))
		s.Reload()
		scale := testkit.Connect(t, s.Address, login)
		s.WriteFile("passwd", testkit.Passwords(users...))
		scale.WaitClosed()
		expectRefusedLogin(t, s, login)
	}
	user := s.Connect(login.User)
	user.Publish("home/"+login.User+"/door", "hers")
	expectRefusedWrite(t, user, scaleTopic)
	consoleLogin(t, s, "alice").get("/devices").is(http.StatusOK, "Cannot log in")
}

func TestDeviceLoginIsRenewedRevokedAndKeptAcrossARestart(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	api := newAPIClient(t, s)
	login := addDevice(api, "Scale", scaleTopic+"/#")
	login.ClientID, login.Persistent = "scale", true
	scale := testkit.Connect(t, s.Address, login)
	scale.Retain(scaleTopic, "71")
	scale.Subscribe(scaleTopic+"/set", "notes/#").Close()
	s.Restart()
	alice := s.Connect("alice")
	alice.Publish("notes/alice", "for every user, but not for a device")
	alice.Publish(scaleTopic+"/set", "tare")
	login.Will = &testkit.Message{Topic: scaleTopic + "/will", Payload: "gone"}
	scale = testkit.Connect(t, s.Address, login)
	scale.Expect(scaleTopic+"/set", "tare")

	bob := consoleLogin(t, s, "bob")
	bob.get("/devices").is(http.StatusOK).lacks(login.User)
	bob.post("/devices/renew", "login="+login.User).is(http.StatusNotFound)
	api.call("bob", "DELETE /api/v1/devices/"+login.User, "").is(http.StatusNotFound)

	renewed := consoleLogin(t, s, "alice").post("/devices/renew", "login="+login.User).is(http.StatusOK)
	scale.WaitClosed()
	expectRefusedLogin(t, s, login)
	login.Password = regexp.MustCompile(`id="password">(\w+)`).FindStringSubmatch(renewed.body)[1]
	scale = testkit.Connect(t, s.Address, login)
	alice.Subscribe(scaleTopic+"/#").Expect(scaleTopic, "71")

	api.call("alice", "DELETE /api/v1/devices/Scale", "").is(http.StatusNoContent)
	scale.WaitClosed()
	alice.Publish(scaleTopic+"/set", "no will came before this")
	alice.Expect(scaleTopic+"/set", "no will came before this")
	s.Restart()
	expectRefusedLogin(t, s, login)
	addDevice(api, "Scale", scaleTopic+"/#")
	alice = s.Connect("alice").Subscribe(scaleTopic)
	api.call("alice", "GET /api/v1/values/"+scaleTopic, "").is(http.StatusNotFound)
	alice.Publish(scaleTopic, "nothing retained came before this")
	alice.Expect(scaleTopic, "nothing retained came before this")
}

func TestDeviceMistakesAreNamed(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	api := newAPIClient(t, s)
	addDevice(api, "<b>Watch</b>", "health/alice/#")
	for body, message := range map[string]string{
		`{"name":" ","topics":["home/alice/a"]}`:    "Give the device a name",
		`{"name":"a\nb","topics":["home/alice/a"]}`: "one line",
		`{"name":"a"}`:                             "which topics",
		`{"name":"a","topics":["home/bob/a"]}`:     "not among your topics",
		`{"name":"a","topics":["home/+/alice"]}`:   "not among your topics",
		`{"name":"a","topics":["#"]}`:              "not among your topics",
		`{"name":"a","topics":["home/alice/#/a"]}`: "must be the last level",
	} {
		api.call("alice", "POST /api/v1/devices", body).is(http.StatusUnprocessableEntity, message)
	}
	api.call("alice", "POST /api/v1/devices", `{"name":"<B>watch</B>","topics":["home/alice/a"]}`).is(http.StatusConflict)
	api.call("alice", "POST /api/v1/devices", `{"name":"a","login":"bob"}`).is(http.StatusBadRequest)
	consoleLogin(t, s, "alice").get("/devices").is(http.StatusOK, "<b>Watch</b>").lacks("<b>")
	api.call("alice", "DELETE /api/v1/devices/"+url.PathEscape("<b>Watch</b>"), "").is(http.StatusNoContent)
}
