package e2e

import (
	"encoding/json"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

var consolePages = []string{"/", "/people", "/shared", "/share", "/share/rule", "/share/situation", "/devices", "/requests", "/account", "/share/file", "/activity?own", "/why"}

func TestConsoleGivesNoOneAnotherOwnersData(t *testing.T) {
	t.Parallel()
	const alicesFile = `owner: alice
entities: {secret_device: {topics: [home/alice/secret_topic], data: secret_kind}}
situations: {secret_state: {when: 'sensor("health/alice/heart").bpm > 1'}}
policies: {secret_rule: {entities: secret_device, when: 'requester.name == "secret_friend"'}}
`
	s := consoleServe(t, map[string]string{"policies/owners/alice.yaml": alicesFile})
	home := s.Connect("alice")
	home.Publish(consoleHeart, `{"bpm":87,"secret_field":"secret_value"}`)
	home.Publish("home/alice/secret_topic", "\xff\xd8\xffsecret_picture")
	alice := consoleLogin(t, s, "alice")
	alice.get("/").is(http.StatusOK, "secret_value", "Secret state is on", "secret_friend")
	alice.get("/picture?topic=home/alice/secret_topic").is(http.StatusOK, "secret_picture")
	alice.get("/admin").is(http.StatusForbidden)

	for _, name := range []string{"bob", "ops"} {
		other := consoleLogin(t, s, name)
		// Anything that is the user's own is allowed, and must show nothing of alice's.
		other.save("/share/rule", "topics=%23&everyone&read&write&precision=exact").is(http.StatusSeeOther)
		for _, path := range append(consolePages, "/api/v1/activity", "/api/v1/policies", "/api/v1/shared") {
			separator := map[bool]string{true: "&", false: "?"}[strings.Contains(path, "?")]
			other.get(path+separator+"owner=alice&user=alice").is(http.StatusOK).lacks("secret_", "ecret ", "alice/")
		}
		other.get("/api/v1/activity?topic="+consoleHeart).is(http.StatusOK, `"entries":[]`)
		other.post("/share/rule", "topics="+consoleHeart+"&everyone&read&precision=exact").is(http.StatusOK).lacks("secret_")
		other.post("/share/rule", "entity=heart&everyone&read&precision=exact&when.0.kind=reading&when.0.operator=>&when.0.text=1&when.0.topic="+consoleHeart).
			is(http.StatusOK, "reads only the owner's sensors").lacks("secret_")
		other.post("/share/rule", "entity=secret_devic&data=secret_kin&everyone&read&precision=exact&when.0.kind=situation&when.0.name=secret_stat").
			is(http.StatusOK).lacks("secret_device", "secret_kind", "secret_state")

		for _, path := range []string{
			"/?topic=" + consoleHeart, "/picture?topic=home/alice/secret_topic", "/why?requester=alice&topic=" + consoleHeart,
			"/share/rule?name=secret_rule", "/share/situation?name=secret_state", "/api/v1/values/" + consoleHeart,
		} {
			other.get(path).is(http.StatusNotFound).lacks("secret_")
		}
		other.do(http.MethodPost, "/api/v1/explain", `{"requester":"alice","topic":"`+consoleHeart+`"}`).is(http.StatusNotFound)
		other.post("/stop", "who=doc&on="+consoleHeart).is(http.StatusNotFound)
		other.save("/share/delete", "section=policies&name=secret_rule&owner=alice").is(http.StatusSeeOther)
		other.post("/devices", "name=x&topics="+consoleHeart).is(http.StatusUnprocessableEntity)
		for _, text := range []string{"owner: alice\n", "owner: " + name + "\n---\nowner: alice\n", "policies: {all: {topics: '#'}}\n"} {
			other.save("/share/file", "text="+url.QueryEscape(text)).is(http.StatusUnprocessableEntity)
			other.do(http.MethodPut, "/api/v1/policies", text, "If-Match", "*").is(http.StatusUnprocessableEntity).lacks(s.Dir, "policies/owners")
		}
	}
	consoleLogin(t, s, "ops").waitFor("/admin", consoleHeart).lacks("secret_value", "secret_picture")
	if got := consoleOwnerFile(s, "alice"); got != alicesFile {
		t.Errorf("alice's file has become\n%s", got)
	}
	if strings.Contains(s.Log(), "secret_value") {
		t.Error("the log holds a payload")
	}
}

func TestConsoleHidesSituationsAboutOtherOwners(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"policies/situations.yaml": `situations:
  relapse: {when: 'sensor("home/alice/dispenser").doses > 3'}
  alarm: {when: situation.relapse}
  racing: {when: 'sensor("health/{user}/heart").bpm > 150'}
`})
	consoleLogin(t, s, "alice").get("/share").is(http.StatusOK, "Relapse", "Alarm", "Racing")
	bob := consoleLogin(t, s, "bob")
	bob.get("/share").is(http.StatusOK, "Racing").lacks("elapse", "Alarm", "dispenser")
	for _, path := range []string{"/share/rule", "/share/situation"} {
		bob.post(path, "add=when+situation").is(http.StatusOK, "Racing").lacks("elapse", "Alarm")
	}
}

func TestConsoleKeepsTextAsText(t *testing.T) {
	t.Parallel()
	const markup = `<img src=x>"'&{{.}}`
	const name = "..\\" + markup
	s := consoleServe(t, map[string]string{"passwd": testkit.Passwords(name, "ops")})
	topic := "home/" + name + "/" + markup
	payload, _ := json.Marshal(map[string]string{markup: markup})
	device := testkit.Connect(t, s.Address, testkit.Options{User: name, ClientID: markup})
	device.Publish(topic, string(payload))
	device.Publish("notes/"+name, markup)

	user := consoleLogin(t, s, name)
	user.save("/share/rule", "entity=home&read&"+url.Values{
		"typed": {markup}, "description": {markup + "\nowner: ops"}, "step.0.kind": {"keep"}, "step.0.0": {markup},
	}.Encode()).is(http.StatusSeeOther)
	user.post("/stop", url.Values{"on": {"notes/" + name}, "who": {markup}}.Encode()).is(http.StatusSeeOther)
	user.waitFor("/activity?own", topic)
	asked := url.Values{"requester": {markup}, "topic": {topic}, "q": {markup}}.Encode()
	for _, path := range append(consolePages, "/why?"+asked, "/?"+asked, "/activity?"+asked, "/share/rule?name=home_for_img_src_x") {
		user.get(path).is(http.StatusOK, markup).lacks("<img src=x")
	}
	consoleLogin(t, s, "ops").get("/admin").is(http.StatusOK, markup).lacks("<img src=x")
	consoleLogin(t, s, "ops").get("/shared").is(http.StatusOK, "From "+name, "value "+markup).lacks("<img src=x")
	consoleVisitor(t, s).login(markup, "wrong").is(http.StatusUnauthorized).lacks("<img src=x")

	value := user.get("/api/v1/values/"+url.PathEscape("notes/"+name)).is(http.StatusOK, markup)
	if value.header.Get("Content-Type") != "text/plain; charset=utf-8" || !strings.Contains(value.header.Get("Content-Security-Policy"), "sandbox") {
		t.Errorf("a payload is sent with %v", value.header)
	}
	if files, _ := filepath.Glob(filepath.Join(s.Dir, "policies", "owners", "img-src-x+*.yaml")); len(files) != 1 {
		t.Errorf("the owner's files are %v", files)
	}
}

func TestConsoleRefusesOtherSites(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	alice := consoleLogin(t, s, "alice")
	for _, header := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "https://example.org"}, {"Origin", "null"}} {
		for _, path := range []string{"/stop", "/login", "/logout", "/share/rule", "/share/file", "/api/v1/explain"} {
			alice.post(path, "who=doc&on="+consoleHeart, header...).is(http.StatusForbidden)
		}
	}
	alice.get("/api/v1/values/"+consoleHeart, "Sec-Fetch-Site", "cross-site").is(http.StatusForbidden)
	alice.get("/stop?who=doc&on=" + consoleHeart).is(http.StatusMethodNotAllowed)
	alice.get("/devices?name=x&topics=home/alice/x").is(http.StatusOK).lacks("Your devices")
	if file := consoleOwnerFile(s, "alice"); file != "" {
		t.Errorf("another site wrote\n%s", file)
	}
	header := alice.get("/").is(http.StatusOK).header
	policy := header.Get("Content-Security-Policy")
	if !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") || header.Get("Cache-Control") != "no-store" {
		t.Errorf("a page is sent with %v", header)
	}
}

func TestConsoleLogins(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"mqttguard.yaml": consoleConfig + "limits: {max_failed_logins: 2}\n"})
	stranger := consoleVisitor(t, s)
	for _, path := range append(consolePages, "/admin", "/picture") {
		stranger.get(path, "Cookie", "mqttguard=made-up").is(http.StatusSeeOther)
	}
	stranger.login("typed-in-the-wrong-field", "").is(http.StatusUnauthorized)
	stranger.login("doc", strings.Repeat("x", 20000)).is(http.StatusUnauthorized)
	testkit.Eventually(t, "the limit on failed logins", func() bool {
		stranger.login("bob", "guess")
		return stranger.login("bob", testkit.Password("bob")).status == http.StatusTooManyRequests
	})
	if log := s.Log(); strings.Contains(log, "wrong-field") || strings.Contains(log, "guess") {
		t.Errorf("the log holds what may be a password:\n%s", log)
	}

	alice := consoleVisitor(t, s)
	set := alice.login("alice", testkit.Password("alice")).is(http.StatusSeeOther).header.Get("Set-Cookie")
	if !strings.HasSuffix(set, "HttpOnly; SameSite=Strict") {
		t.Errorf("the cookie is %s", set)
	}
	alice.post("/share/file", "text="+strings.Repeat("x", 1<<20)).is(http.StatusRequestEntityTooLarge)
	alice.post("/logout", "").is(http.StatusSeeOther)
	cookie, _, _ := strings.Cut(set, ";")
	consoleVisitor(t, s).get("/", "Cookie", cookie).is(http.StatusSeeOther)

	alice = consoleLogin(t, s, "alice")
	s.WriteFile("passwd", testkit.PasswordLine("alice", "changed"))
	s.Reload()
	alice.get("/").is(http.StatusSeeOther)
}

func TestConsoleOverTLS(t *testing.T) {
	t.Parallel()
	ca := testkit.NewCA(t)
	pair := ca.Issue("server")
	s := consoleServe(t, map[string]string{
		"mqttguard.yaml": testkit.Config + "http: {address: 127.0.0.1:0, tls: {cert: server.pem, key: server.key}}\n",
		"server.pem":     pair.Cert, "server.key": pair.Key,
	})
	alice := consoleVisitor(t, s)
	alice.base, alice.client.Transport = "https://"+s.HTTP, &http.Transport{TLSClientConfig: ca.ClientTLS()}
	cookie := alice.login("alice", testkit.Password("alice")).is(http.StatusSeeOther).header.Get("Set-Cookie")
	if !strings.HasPrefix(cookie, "__Host-") || !strings.Contains(cookie, "; Secure") {
		t.Errorf("the cookie is %s", cookie)
	}
	alice.get("/").is(http.StatusOK, "Heart rate")
}
