package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/idp"
)

const clinicPolicy = `
requesters:
  ops: {admin: true}
  boss: {admin: true}
  intern: {attributes: {role: [student]}}
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}", data: heart_rate}
  orders: {topics: ["health/{user}/orders"], owner: "{user}"}
  notes: {topics: ["notes/{user}"], owner: "{user}"}
policies:
  doctors: {entities: [heart, orders], access: [read, write], when: '"doctor" in requester.role'}
  notes_are_open: {entities: [notes]}
`

func clinicServe(t *testing.T, provider *idp.Provider, audience string) *testkit.Server {
	t.Helper()
	return consoleServe(t, map[string]string{
		"policies/main.yaml": clinicPolicy,
		"mqttguard.yaml": consoleConfig + fmt.Sprintf(
			"oidc: {issuer: %q, audience: %s, attributes: {role: realm_access.roles}, client_id: %s, client_secret: %s}\n",
			provider.Issuer, audience, idp.ConsoleID, idp.ConsoleSecret),
	})
}

func roles(names ...string) idp.Claims { return idp.Claims{"realm_access": idp.Claims{"roles": names}} }

func holder(token string) testkit.Options { return testkit.Options{User: "ignored", Password: token} }

func bearer(token string) []string { return []string{"Authorization", "Bearer " + token} }

func TestTokenGivesANameAndAttributes(t *testing.T) {
	t.Parallel()
	provider := idp.New(t).Start()
	s := clinicServe(t, provider, idp.Audience)
	docsCheck(t, s.Dir, "--strict")
	token := provider.Token("carol", time.Hour, roles("staff", "doctor"))
	carol := testkit.Connect(t, s.Address, testkit.Options{User: "alice", Password: token, Version: testkit.MQTT311}).Subscribe("health/#")
	intern := testkit.Connect(t, s.Address, holder(provider.Token("intern", time.Hour, roles("doctor")))).Subscribe("#")
	alice := s.Connect("alice")
	alice.Publish(consoleHeart, "72")
	alice.Publish("notes/alice", "marker")
	carol.Expect(consoleHeart, "72")
	intern.Expect("notes/alice", "marker") // the policy file's role counts
	carol.Publish("notes/carol", "hers")
	intern.Expect("notes/carol", "hers")

	api := newAPIClient(t, s)
	api.call("", "GET /api/v1/values/"+consoleHeart, "", bearer(token)...).is(http.StatusOK, "72")
	api.call("", "GET /api/v1/values/"+consoleHeart, "", bearer(token+"A")...).is(http.StatusUnauthorized)
	api.call("", "POST /api/v1/password", `{"old":"","new":"`+newPassword+`"}`, bearer(token)...).is(http.StatusForbidden, "single sign-on")
	if strings.Contains(s.Log(), token[len(token)-20:]) {
		t.Error("the log holds a token")
	}
}

func TestTokenTakesNoOnesNameAndMakesNoAdmin(t *testing.T) {
	t.Parallel()
	provider := idp.New(t).Start()
	s := clinicServe(t, provider, idp.Audience)
	api := newAPIClient(t, s)
	testkit.Run(t, s.Dir, "invite", "guest", "--url", "http://"+s.HTTP)
	s.Reload()
	for _, name := range []string{"alice", "ops", "boss", "admin", "guest", addDevice(api, "Watch", consoleHeart).User} {
		token := provider.Token(name, time.Hour, roles())
		expectRefusedLogin(t, s, holder(token))
		api.call("", "GET /api/v1/policies", "", bearer(token)...).is(http.StatusUnauthorized)
	}
	provider.SetUser("alice", time.Hour, roles())
	signOn(t, s, "alice").is(http.StatusUnauthorized)
	provider.SetUser("boss", time.Hour, roles())
	signOn(t, s, "boss").is(http.StatusUnauthorized)
	provider.SetUser("dave", time.Hour, idp.Claims{"admin": true})
	dave := signOn(t, s, "dave").is(http.StatusOK).user
	dave.get("/account").is(http.StatusOK, "logged in as dave")
	dave.get("/admin").is(http.StatusForbidden)
	davesPhone := testkit.Connect(t, s.Address, holder(provider.Token("dave", time.Hour, roles())))
	s.WriteFile("policies/dave.yaml", "requesters: {dave: {admin: true}}")
	davesPhone.WaitClosed()
	dave.get("/admin").is(http.StatusSeeOther)

	// A name that the operator gives away later is lost, with the devices made under it.
	token := provider.Token("carol", time.Hour, roles())
	var made struct{ Login, Password string }
	answer := api.call("", "POST /api/v1/devices", `{"name":"Pen","topics":["notes/carol"]}`, bearer(token)...).is(http.StatusCreated)
	if err := json.Unmarshal([]byte(answer.body), &made); err != nil {
		t.Fatal(err)
	}
	carol, pen := testkit.Connect(t, s.Address, holder(token)), testkit.Connect(t, s.Address, testkit.Options{User: made.Login, Password: made.Password})
	pen.Publish("notes/carol", "hers")
	s.WriteFile("passwd", "carol:\n")
	carol.WaitClosed()
	pen.WaitClosed()
}

func TestPoliciesOnATokensAttributesCanBeTried(t *testing.T) {
	t.Parallel()
	dir := testkit.Dir(t, map[string]string{
		"mqttguard.yaml": "policies: policies\noidc: {issuer: \"https://id.example\", audience: a, attributes: {role: roles}}",
		"policies/main.yaml": clinicPolicy + `tests:
  - {requester: carol, token: {role: [doctor]}, topic: health/alice/heart, expect: {decision: granted, policy: doctors}}
  - {requester: carol, token: {}, topic: health/alice/heart, expect: {decision: denied}}
  - {requester: intern, token: {role: [doctor]}, topic: health/alice/heart, expect: {decision: denied}}
`,
	})
	for token, want := range map[string]string{
		`{"role": ["doctor"]}`: "granted", `{"role": ["visitor"]}`: "denied",
		`{"roles": ["doctor"]}`: `mqttguard: --token: oidc.attributes has no "roles"`, "eyJhb.eyJzd.c2ln": "mqttguard: --token: expected attributes",
	} {
		result := testkit.Run(t, dir, "explain", "--as", "carol", "--topic", consoleHeart, "--token", token)
		if !strings.HasPrefix(result.Stderr+result.Stdout, want) { // a failing test would come first
			t.Errorf("%s: %+v", token, result)
		}
	}
}

func TestTokenExpiryDisconnectsAndFiresTheWill(t *testing.T) {
	t.Parallel()
	provider := idp.New(t).Start()
	s := clinicServe(t, provider, idp.Audience)
	alice := s.Connect("alice").Subscribe("health/#")
	var login testkit.Options
	var carol *testkit.Client
	testkit.Eventually(t, "a login before the token expires", func() bool {
		login = holder(provider.Token("carol", 2*time.Second, roles("doctor")))
		login.Will = &testkit.Message{Topic: "health/alice/orders", Payload: "unattended"}
		var err error
		carol, err = testkit.Dial(t, s.Address, login)
		return err == nil
	})
	carol.WaitClosed()
	alice.Expect("health/alice/orders", "unattended")
	s.WaitLog("client disconnected", "its token has expired")
	expectRefusedLogin(t, s, login)
}

func TestWhatWasStoredIsDecidedUnderTheNextToken(t *testing.T) {
	t.Parallel()
	provider := idp.New(t).Start()
	s := clinicServe(t, provider, idp.Audience)
	connect := func(role string) *testkit.Client {
		login := holder(provider.Token("carol", time.Hour, roles(role)))
		login.ClientID, login.Persistent = "tablet", true
		return testkit.Connect(t, s.Address, login)
	}
	carol := connect("doctor")
	carol.Retain("health/alice/orders", "rest")
	carol.Subscribe(consoleHeart, "notes/#").Close()
	s.Restart()
	alice, api := s.Connect("alice"), newAPIClient(t, s)
	alice.Publish(consoleHeart, "72")
	s.Connect("alice").Subscribe("health/+/orders").Expect("health/alice/orders", "rest")
	carol = connect("doctor")
	carol.Expect(consoleHeart, "72")
	carol.Close()

	alice.Publish(consoleHeart, "73")
	alice.Publish("notes/alice", "marker")
	connect("visitor").Expect("notes/alice", "marker")
	api.call("alice", "GET /api/v1/values/health/alice/orders", "").is(http.StatusNotFound)
}

func TestTokensThroughAnOutageAndANewKey(t *testing.T) {
	t.Parallel()
	provider := idp.New(t)
	s := clinicServe(t, provider, idp.Audience)
	s.WaitLog("identity provider unavailable")
	s.Connect("alice")
	consoleVisitor(t, s).get("/login/sso").is(http.StatusServiceUnavailable, "cannot be reached")
	connect := func(token string) (c *testkit.Client) {
		testkit.Eventually(t, "the keys to be fetched", func() bool {
			var err error
			c, err = testkit.Dial(t, s.Address, holder(token))
			return err == nil
		})
		return c
	}
	old := provider.Start().Token("carol", time.Hour, roles())
	connect(old)
	provider.Stop()
	carol := testkit.Connect(t, s.Address, holder(old))

	provider.ReplaceKey()
	connect(provider.Start().Token("carol", time.Hour, roles()))
	carol.WaitClosed()
	expectRefusedLogin(t, s, holder(old))
}

// signedOn is the console's answer at the end of the code flow.
type signedOn struct {
	consoleAnswer
	user *consoleUser
}

func (s signedOn) is(status int) signedOn {
	s.t.Helper()
	s.consoleAnswer.is(status)
	return s
}

// callbackFor logs in at the provider, and returns where that sends the browser.
func callbackFor(u *consoleUser, name string) (path string) {
	u.t.Helper()
	location := func(a consoleAnswer) *url.URL {
		to, err := url.Parse(a.header.Get("Location"))
		if err != nil || to.Path == "" {
			u.t.Fatalf("%s leads nowhere: %d %s", a.asked, a.status, a.body)
		}
		return to
	}
	start := location(u.get("/login/sso"))
	there := &consoleUser{u.t, "http://" + start.Host, u.client}
	form := location(there.get(start.RequestURI()))
	done := location(there.post(form.RequestURI(), url.Values{"name": {name}, "password": {testkit.Password(name)}}.Encode()))
	return location(there.get(done.RequestURI())).RequestURI()
}

func signOn(t *testing.T, s *testkit.Server, name string) signedOn {
	t.Helper()
	u := consoleVisitor(t, s)
	return signedOn{u.get(callbackFor(u, name)), u}
}

func TestSingleSignOnInChromium(t *testing.T) {
	provider := idp.New(t).Start()
	s, b := clinicServe(t, provider, idp.Audience), newConsoleBrowser(t)
	provider.SetUser("carol", time.Hour, roles("doctor"))
	b.load(chromedp.Navigate("http://" + s.HTTP))
	b.load(chromedp.Click(chromedp.CSS("#sign-on")))
	b.wait(`location.hostname == "localhost" && document.activeElement.name == "name"`)
	b.do(chromedp.KeyEvent("carol" + kb.Tab + testkit.Password("carol") + kb.Enter))
	b.wait(`location.pathname == "/" && document.querySelector("header").textContent.includes("carol")`)
}

func TestSingleSignOnFollowsTheProvider(t *testing.T) {
	t.Parallel()
	provider := idp.New(t).Start()
	s := clinicServe(t, provider, idp.ConsoleID) // so the console's access token counts, with its short life
	s.Connect("alice").Publish(consoleHeart, "72")
	provider.SetUser("carol", time.Hour, roles("doctor"))

	mine, other := consoleVisitor(t, s), consoleVisitor(t, s)
	callback := callbackFor(mine, "carol")
	other.get(callback).is(http.StatusUnauthorized)
	callbackFor(other, "carol")
	other.get(callback).is(http.StatusUnauthorized)
	mine.get(callback).is(http.StatusOK)
	mine.get("/api/v1/values/"+consoleHeart).is(http.StatusOK, "72")
	mine.get(callback).is(http.StatusUnauthorized)

	provider.SetUser("carol", 5*time.Second, roles("doctor"))
	carol := signOn(t, s, "carol").is(http.StatusOK).user
	provider.SetUser("carol", 5*time.Second, roles("visitor"))
	carol.waitFor("/api/v1/values/"+consoleHeart, "you may not read it")
	provider.SetUser("carol", 0, nil)
	carol.waitFor("/api/v1/values/"+consoleHeart, "Give your MQTT name")
}

func TestForwardedAddressCountsFromTrustedProxiesOnly(t *testing.T) {
	t.Parallel()
	serve := func(proxies string) *apiClient {
		s := consoleServe(t, map[string]string{
			"mqttguard.yaml":    testkit.Config + "limits: {max_failed_logins: 1}\nhttp: {address: 127.0.0.1:0, trusted_proxies: " + proxies + "}\n",
			"policies/lan.yaml": `policies: {lan: {entities: [home], when: 'cidr(requester.ip, "192.0.2.0/24")'}}`,
		})
		s.Connect("alice").Publish("home/alice/door", "open")
		return newAPIClient(t, s)
	}
	const door = "GET /api/v1/values/home/alice/door"
	serve("[198.51.100.0/24]").call("bob", door, "", "X-Forwarded-For", "192.0.2.7").is(http.StatusNotFound)
	api := serve("[127.0.0.1, 198.51.100.0/24]")
	for header, status := range map[string]int{
		"192.0.2.7": http.StatusOK, "203.0.113.1, 192.0.2.7:4711, 198.51.100.1": http.StatusOK,
		"192.0.2.7, 203.0.113.1": http.StatusNotFound, "192.0.2.7, unknown": http.StatusNotFound,
	} {
		api.call("bob", door, "", "X-Forwarded-For", header).is(status)
	}
	api.post("/login", "name=bob&password=wrong", "X-Forwarded-For", "192.0.2.8").is(http.StatusUnauthorized)
	api.call("bob", door, "", "X-Forwarded-For", "192.0.2.9").is(http.StatusOK)
}

func TestSingleSignOnMistakesAreNamed(t *testing.T) {
	t.Parallel()
	for section, want := range map[string]string{
		`{issuer: "http://id.example", audience: a, client_id: c, client_secret: hush}`: "loopback only",
		`{issuer: "https://id.example"}`:                                                `needs "audience"`,
		`{issuer: "https://id.example", audience: a, attributes: {admin: is_admin}}`:    "cannot come from a token",
		`{issuer: "https://id.example", audience: a, client_secret: hush}`:              `needs "client_id"`,
	} {
		result := testkit.Run(t, testkit.Dir(t, map[string]string{"mqttguard.yaml": "oidc: " + section}), "check")
		if result.Code == 0 || !strings.Contains(result.Stderr, want) || strings.Contains(result.Stderr, "hush") {
			t.Errorf("%s: %+v", section, result)
		}
	}
}

func TestConsoleSaysThatTokenHoldersMayGetData(t *testing.T) {
	t.Parallel()
	const holders = "Some who log in by single sign-on"
	provider := idp.New(t).Start()
	s := clinicServe(t, provider, idp.Audience)
	watch, alice := s.Connect("alice"), consoleLogin(t, s, "alice")
	watch.Publish(consoleHeart, "72")
	watch.Publish("notes/alice", "open to all alike")
	alice.get("/people").is(http.StatusOK, holders).lacks("bob", "intern")
	alice.get("/?topic="+consoleHeart).is(http.StatusOK, holders, "Possibly now")
	alice.get("/?topic=notes/alice").is(http.StatusOK).lacks(holders)

	carol := testkit.Connect(t, s.Address, holder(provider.Token("carol", time.Hour, roles("doctor", "secret_role")))).Subscribe("#")
	testkit.Connect(t, s.Address, holder(provider.Token("dave", time.Hour, roles("visitor"))))
	alice.get("/people").is(http.StatusOK, holders, "carol").lacks("dave")
	api := newAPIClient(t, s)
	api.call("", "GET /api/v1/shared", "", bearer(provider.Token("erin", time.Hour, roles("doctor")))...).is(http.StatusOK, consoleHeart)
	api.call("", "GET /api/v1/shared", "", bearer(provider.Token("dave", time.Hour, roles("visitor")))...).is(http.StatusOK).lacks("health")
	api.call("alice", "POST /api/v1/explain", `{"requester":"carol","topic":"`+consoleHeart+`"}`).
		is(http.StatusOK, `"decision":"granted"`).lacks("secret_role")

	alice.post("/stop", "who=carol&on="+consoleHeart).is(http.StatusSeeOther)
	watch.Publish(consoleHeart, "73")
	watch.Publish("notes/alice", "marker")
	carol.Expect("notes/alice", "marker")
}
