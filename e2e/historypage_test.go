package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestHistoryInTheConsole(t *testing.T) {
	t.Parallel()
	db := testkit.InfluxDB(t)
	s := serveHistory(t, db)
	db.Write(fmt.Sprintf(`mqttguard,owner=alice,topic=%s raw="{\"bpm\":61}" %d`, aliceHeart, time.Now().Add(-48*time.Hour).UnixNano()))
	s.Connect("alice").Publish(aliceHeart, `{"bpm":72,"note":"<b>mine</b>"}`)
	awaitInfluxPoints(t, db, 2)
	const page = "/history?topic=" + aliceHeart
	alice, rita, bob := consoleLogin(t, s, "alice"), consoleLogin(t, s, "rita"), consoleLogin(t, s, "bob")

	alice.get(page).is(http.StatusOK, "History of your heart", "You see 1 message", "72", "<b>mine</b>", "rita gets 1 message", "70").lacks("<b>mine")
	alice.get(page+"&period=week").is(http.StatusOK, "You see 2 messages", "rita gets 1 message")
	alice.get("/api/v1/activity?requester=rita").is(http.StatusOK, `"entries":[]`)
	rita.get("/shared").is(http.StatusOK, "History")
	rita.get(page).is(http.StatusOK, "You get 1 message", "70").lacks("mine", ">72<")
	rita.get(page, "Sec-Fetch-Site", "cross-site").is(http.StatusUnprocessableEntity)
	alice.waitFor("/activity", "rita Looked back, reduced")
	bob.get(page).is(http.StatusOK, "Nothing in this time")

	// The form shares the past alone.
	form := alice.get("/share/rule?entity=heart&person=bob").is(http.StatusOK, "The past too?").sharingForm("level", "exact", "past", "168h0m0s")
	form.Del("read")
	alice.post("/share/rule", alice.post("/share/rule", form.Encode()).sharingForm().Encode()+"&save").is(http.StatusSeeOther)
	bob.get("/shared").is(http.StatusOK, "Only its history is shared").lacks("mine")
	api := newAPIClient(t, s)
	api.call("bob", "GET /api/v1/shared", "").is(http.StatusOK, aliceHeart, `"access":["history"]`).lacks("subscribe")
	api.call("rita", "GET /api/v1/shared", "").is(http.StatusOK, `"access":["read","history"]`)
	bob.get(page+"&period=week").is(http.StatusOK, "You get 2 messages", "61")

	// What rests on another's readings is not drawn for her.
	s.WriteFile("policies/more.yaml", `policies: {hidden: {effect: deny, entities: [heart], when: 'payload.bpm == 61 and sensor("health/bob/heart").bpm > 100'}}`)
	s.Reload()
	alice.get(page).is(http.StatusOK, "cannot be drawn").lacks(`id="shared"`)
}

func TestHistoryInChromiumIsDrawnAndErased(t *testing.T) {
	db := testkit.InfluxDB(t)
	s := serveHistory(t, db)
	b, watch := newConsoleBrowser(t), s.Connect("alice")
	for _, bpm := range []string{"72", "88"} {
		watch.Publish(aliceHeart, `{"bpm":`+bpm+`}`)
	}
	awaitInfluxPoints(t, db, 2)

	b.login(s, "alice")
	b.load(chromedp.Click(`a[href^="/history"]`))
	b.wait(`[".exact", ".reduced"].every((line) => document.querySelector(".timeline path" + line).getBBox().height > 0)`)
	b.load(chromedp.Click(`a[href^="/archive/erase"]`))
	b.do(chromedp.Click("#confirm"))
	if !b.holds(`document.querySelector("[name=understood]:invalid")`) {
		t.Error("the form was sent without the tick")
	}
	b.do(chromedp.Click("[name=understood]"))
	b.load(chromedp.Click("#confirm"))
	b.waitText("Erased")
	awaitInfluxPoints(t, db, 0)
	if log := s.Log(); strings.Contains(log, "bpm") {
		t.Errorf("the log holds a payload:\n%s", log)
	}
}
