package e2e

import (
	"html"
	"io"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const (
	consoleConfig = testkit.Config + "http: {address: 127.0.0.1:0}\n"
	consoleHeart  = "health/alice/heart"
	consolePolicy = `
requesters:
  doc: {attributes: {role: doctor}, purposes: [care, billing]}
  study: {kind: application, purposes: [research]}
  ops: {admin: true}
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}", data: heart_rate}
  home: {topics: ["home/{user}/#"], owner: "{user}", data: power}
  notes: {topics: ["notes/{user}"], owner: "{user}"}
policies:
  care:
    priority: 999
    data: [heart_rate]
    purposes: [care]
    constraints: [round: {field: bpm, step: 5}]
  research:
    data: [heart_rate]
    purposes: [research]
    constraints: [pseudonymize: {topic: user}]
  notes_are_open: {entities: [notes]}
derivations:
  - {from: [power], reveals: presence}
`
)

func consoleServe(t testing.TB, extra map[string]string) *testkit.Server {
	t.Helper()
	files := map[string]string{
		"mqttguard.yaml":     consoleConfig,
		"passwd":             testkit.Passwords("alice", "bob", "doc", "study", "ops"),
		"policies/main.yaml": consolePolicy,
	}
	maps.Copy(files, extra)
	return testkit.Serve(t, files)
}

func consoleOwnerFile(s *testkit.Server, owner string) string {
	data, _ := os.ReadFile(filepath.Join(s.Dir, "policies", "owners", owner+".yaml")) // absent is empty
	return string(data)
}

// consoleUser is a browser without JavaScript.
type consoleUser struct {
	t      testing.TB
	base   string
	client *http.Client
}

type consoleAnswer struct {
	t      testing.TB
	asked  string
	status int
	header http.Header
	body   string
}

func consoleVisitor(t testing.TB, s *testkit.Server) *consoleUser {
	jar, _ := cookiejar.New(nil) // it has no way to fail
	client := &http.Client{
		Jar: jar, Timeout: testkit.Patience, Transport: &http.Transport{},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	t.Cleanup(client.CloseIdleConnections)
	return &consoleUser{t, "http://" + s.HTTP, client}
}

func consoleLogin(t testing.TB, s *testkit.Server, name string) *consoleUser {
	t.Helper()
	u := consoleVisitor(t, s)
	u.login(name, testkit.Password(name)).is(http.StatusSeeOther)
	return u
}

func (u *consoleUser) login(name, password string) consoleAnswer {
	u.t.Helper()
	return u.post("/login", url.Values{"name": {name}, "password": {password}}.Encode())
}

// do takes headers as pairs of name and value.
func (u *consoleUser) do(method, path, body string, headers ...string) consoleAnswer {
	u.t.Helper()
	request, err := http.NewRequestWithContext(u.t.Context(), method, u.base+path, strings.NewReader(body))
	if err != nil {
		u.t.Fatal(err)
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := u.client.Do(request)
	if err != nil {
		u.t.Fatal(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		u.t.Fatal(err)
	}
	return consoleAnswer{u.t, method + " " + path, response.StatusCode, response.Header, string(content)}
}

func (u *consoleUser) get(path string, headers ...string) consoleAnswer {
	u.t.Helper()
	return u.do(http.MethodGet, path, "", headers...)
}

func (u *consoleUser) post(path, form string, headers ...string) consoleAnswer {
	u.t.Helper()
	return u.do(http.MethodPost, path, form, append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
}

// save submits a form that was made from the user's present file.
func (u *consoleUser) save(path, form string) consoleAnswer {
	u.t.Helper()
	return u.post(path, form+"&save&revision="+u.get("/share/file").revision())
}

var (
	consoleRevision = regexp.MustCompile(`name="revision" value="(\w+)"`)
	consoleTag      = regexp.MustCompile(`<[^>]*>`)
)

func (a consoleAnswer) revision() string {
	a.t.Helper()
	match := consoleRevision.FindStringSubmatch(a.body)
	if match == nil {
		a.t.Fatalf("%s has no revision:\n%s", a.asked, a.body)
	}
	return match[1]
}

// text is the answer as a person reads it.
func (a consoleAnswer) text() string {
	if !strings.HasPrefix(a.header.Get("Content-Type"), "text/html") {
		return a.body
	}
	return strings.Join(strings.Fields(html.UnescapeString(consoleTag.ReplaceAllString(a.body, " "))), " ")
}

// is checks the status, and that the answer says each of the phrases.
func (a consoleAnswer) is(status int, phrases ...string) consoleAnswer {
	a.t.Helper()
	if a.status != status {
		a.t.Fatalf("%s: status %d, want %d:\n%s", a.asked, a.status, status, a.text())
	}
	for _, phrase := range phrases {
		if !strings.Contains(a.text(), phrase) {
			a.t.Errorf("%s does not say %q:\n%s", a.asked, phrase, a.text())
		}
	}
	return a
}

// lacks looks at the markup too.
func (a consoleAnswer) lacks(texts ...string) consoleAnswer {
	a.t.Helper()
	for _, text := range texts {
		if strings.Contains(a.body, text) {
			a.t.Errorf("%s holds %q:\n%s", a.asked, text, a.body)
		}
	}
	return a
}

// waitFor fetches a page until it says the phrase.
func (u *consoleUser) waitFor(path, phrase string) (a consoleAnswer) {
	u.t.Helper()
	testkit.Eventually(u.t, path+" says "+phrase, func() bool {
		a = u.get(path)
		return strings.Contains(a.text(), phrase)
	})
	return a
}
