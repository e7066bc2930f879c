package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const newPassword = "three plain wörds"

func passwordForm(fields string) string {
	return fields + "&" + url.Values{"new": {newPassword}, "again": {newPassword}}.Encode()
}

func TestPasswordChange(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	api, alice, elsewhere := newAPIClient(t, s), consoleLogin(t, s, "alice"), consoleLogin(t, s, "alice")
	phone, scale := s.Connect("alice"), testkit.Connect(t, s.Address, addDevice(api, "Scale", scaleTopic))
	s.WriteFile("policies/broken.yaml", "nonsense: true") // no reload can succeed now
	s.WaitLog("reload failed")

	alice.post("/account", "old=alice-password&new=long+enough&again=but+another").is(http.StatusUnprocessableEntity, "differ")
	alice.post("/account", passwordForm("old=wrong")).is(http.StatusForbidden, "present password")
	alice.post("/account", passwordForm("old=alice-password")).is(http.StatusSeeOther)
	alice.get("/account").is(http.StatusOK)
	elsewhere.get("/account").is(http.StatusSeeOther)
	phone.WaitClosed()
	scale.Publish(scaleTopic, "71")
	expectRefusedLogin(t, s, testkit.Options{User: "alice"})
	testkit.Connect(t, s.Address, testkit.Options{User: "alice", Password: newPassword})

	// The operator's removal of doc is not in force yet, and doc cannot undo it.
	testkit.Run(t, s.Dir, "passwd", "doc", "--delete")
	api.call("doc", "POST /api/v1/password", `{"old":"doc-password","new":"`+newPassword+`"}`).is(http.StatusConflict, "changed your login")

	api.call("bob", "POST /api/v1/password", `{"old":"bob-password","new":"short"}`).is(http.StatusUnprocessableEntity, "at least 10")
	api.call("bob", "POST /api/v1/password", `{"old":"bob-password","new":"`+newPassword+`"}`).is(http.StatusNoContent)
	s.WriteFile("policies/broken.yaml", "")
	s.Restart()
	testkit.Connect(t, s.Address, testkit.Options{User: "bob", Password: newPassword})
	expectRefusedLogin(t, s, testkit.Options{User: "doc", Password: newPassword})

	if err := os.Chmod(filepath.Join(s.Dir, "passwd"), 0o400); err != nil {
		t.Fatal(err)
	}
	api.call("ops", "POST /api/v1/password", `{"old":"ops-password","new":"`+newPassword+`"}`).is(http.StatusConflict, "cannot be written").lacks(s.Dir)
	s.Connect("ops")
}

func TestInvitationWorksOnce(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	invite := func(args ...string) (link, form string) {
		t.Helper()
		result := testkit.Run(t, s.Dir, append([]string{"invite"}, args...)...)
		link, ok := strings.CutPrefix(strings.TrimSpace(result.Stdout), "http://"+s.HTTP)
		if !ok {
			t.Fatalf("%+v", result)
		}
		return link, passwordForm(strings.TrimPrefix(link, "/invite?"))
	}
	replaced, _ := invite("carol")
	link, form := invite("carol")
	cancelled, _ := invite("dave")
	testkit.Run(t, s.Dir, "passwd", "dave", "--delete")
	expired, _ := invite("erin", "--valid", "1ms")
	carol := consoleVisitor(t, s)
	for _, dead := range []string{replaced, cancelled, expired, "/invite", link + "A"} {
		carol.get(dead).is(http.StatusNotFound, "does not work")
	}
	s.Restart()
	carol.get(link).is(http.StatusOK, "Welcome, carol")
	carol.post(link, "new=short&again=short").is(http.StatusUnprocessableEntity, "too short")
	carol.post("/invite", form+"&name=ops").is(http.StatusSeeOther)
	carol.get("/account").is(http.StatusOK, "logged in as carol")
	testkit.Connect(t, s.Address, testkit.Options{User: "carol", Password: newPassword}).Publish("home/carol/door", "open")
	consoleVisitor(t, s).post("/invite", form).is(http.StatusNotFound)

	_, form = invite("bob") // who has forgotten his
	bob := s.Connect("bob")
	consoleVisitor(t, s).post("/invite", form).is(http.StatusSeeOther)
	bob.WaitClosed()
	testkit.Connect(t, s.Address, testkit.Options{User: "bob", Password: newPassword})

	if got := testkit.Run(t, s.Dir, "invite", "frank", "--url", "https://home.example/").Stdout; !strings.HasPrefix(got, "https://home.example/invite?code=") {
		t.Errorf("the link is %s", got)
	}
}

func TestRequestsRevealNothingAndSurviveARestart(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	api := newAPIClient(t, s)
	ask := func(asker, owner, data string) consoleAnswer {
		t.Helper()
		return api.call(asker, "POST /api/v1/requests", fmt.Sprintf(`{"owner":%q,"data":%q,"purpose":"care","note":"<i>please</i>"}`, owner, data))
	}
	for _, wish := range [][2]string{{"alice", "heart_rate"}, {"nobody", "nothing"}} {
		if answer := ask("doc", wish[0], wish[1]).is(http.StatusAccepted); answer.body != "" {
			t.Errorf("the answer is %s", answer.body)
		}
	}
	ask("doc", "", "power").is(http.StatusUnprocessableEntity)
	mine := api.call("doc", "GET /api/v1/requests", "").is(http.StatusOK, `"to_me":[]`, "nobody", "heart_rate").body
	s.Restart()

	alice, bob := consoleLogin(t, s, "alice"), consoleLogin(t, s, "bob")
	page := alice.get("/requests").is(http.StatusOK, "Requests 1", "doc asks for your heart rate", "<i>please</i>").lacks("<i>", "nobody")
	id := regexp.MustCompile(`data=heart_rate&amp;person=doc&amp;purpose=care&amp;request=(\w+)`).FindStringSubmatch(page.body)[1]
	bob.get("/requests").is(http.StatusOK, "No one is waiting").lacks("please")
	bob.post("/requests/decline", "request="+id).is(http.StatusNotFound)
	alice.post("/requests/decline", "request="+id).is(http.StatusSeeOther)
	ask("doc", "alice", "heart_rate").is(http.StatusAccepted)
	api.call("alice", "GET /api/v1/requests", "").is(http.StatusOK, `"to_me":[]`)
	if after := api.call("doc", "GET /api/v1/requests", "").body; after != mine {
		t.Errorf("the refusal shows:\n%s\n%s", mine, after)
	}

	for i := range 18 {
		ask("doc", fmt.Sprint("nobody", i), "power").is(http.StatusAccepted)
	}
	ask("doc", "alice", "power").is(http.StatusTooManyRequests, "you can have 20")
	bob.post("/requests", "owner=alice&data=power&purpose=curiosity").is(http.StatusSeeOther)
	alice.get("/requests").is(http.StatusOK, "bob asks for your power").lacks("purpose=curiosity") // which he cannot state
	testkit.Run(t, s.Dir, "passwd", "bob", "--delete")
	alice.waitFor("/requests", "No one is waiting")
}

func TestAdminSeesSubscriptionsAndDisconnects(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	const id = "a&b <c>"
	bob := testkit.Connect(t, s.Address, testkit.Options{User: "bob", ClientID: id}).Subscribe("notes/+", "home/<b>/#")
	namesake := testkit.Connect(t, s.Address, testkit.Options{User: "alice", ClientID: id})
	ops, alice, path := consoleLogin(t, s, "ops"), consoleLogin(t, s, "alice"), "/admin/client?name=bob&id=a%26b%20%3cc%3e"
	if !strings.Contains(ops.get("/admin").body, path) {
		t.Error("the list does not lead to the client")
	}
	ops.get(path).is(http.StatusOK, "notes/+", "home/<b>/#").lacks("<b>")
	alice.get(path).is(http.StatusForbidden)
	alice.post(path, "").is(http.StatusForbidden)
	bob.Publish("notes/bob", "still here")
	ops.post(path, "").is(http.StatusSeeOther)
	bob.WaitClosed()
	namesake.Publish("notes/alice", "still here")
	ops.waitFor(path, "This client has left")
}

func TestFailedReloadIsABannerForAdminsAndAPlainLogLine(t *testing.T) {
	t.Parallel()
	const banner = "The last change to the broker’s files was refused"
	s := consoleServe(t, nil)
	ops := consoleLogin(t, s, "ops")
	s.WriteFile("policies/more.yaml", "polices: {}\n")
	if line := s.WaitLog("reload failed", "more.yaml:1:1", "polices"); strings.Contains(line, `\`) {
		t.Errorf("the log has escapes: %s", line)
	}
	for _, path := range append(consolePages, "/admin") {
		ops.get(path).is(http.StatusOK, banner)
	}
	consoleLogin(t, s, "alice").get("/").is(http.StatusOK).lacks(banner)
	s.WriteFile("policies/more.yaml", "")
	s.Reload()
	ops.get("/").is(http.StatusOK).lacks(banner)
}
