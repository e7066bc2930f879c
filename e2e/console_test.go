package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const consoleShareWithBob = "entity=heart&person=bob&read&precision=exact"

func TestConsoleStopOutranksTheOperatorAndWorksWhileAFileIsBroken(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{
		"policies/law.yaml": "policies: {law: {priority: 1001, data: [heart_rate], when: 'requester.name == \"ops\"'}}",
	})
	watch, doc := s.Connect("alice"), s.Connect("doc").Subscribe("$purpose/care/#")
	watch.Publish(consoleHeart, `{"bpm":87}`)
	doc.Expect(consoleHeart, `{"bpm":85}`)
	alice := consoleLogin(t, s, "alice")
	alice.get("/").is(http.StatusOK, "doc Stop sharing Now Gets less: bpm rounded to the nearest 5, for care.", "ops Now Gets the exact values. Required")

	s.WriteFile("policies/broken.yaml", "policies: {typo: {data: [nothing]}}")
	s.WaitLog("reload failed")
	for range 2 {
		alice.post("/stop", "who=doc&on="+consoleHeart).is(http.StatusSeeOther)
	}
	watch.Publish(consoleHeart, `{"bpm":91}`)
	watch.Publish("notes/alice", "after")
	doc.Expect("notes/alice", "after")
	if file := consoleOwnerFile(s, "alice"); strings.Count(file, "effect: deny") != 1 {
		t.Errorf("two clicks gave\n%s", file)
	}
	alice.get("/").is(http.StatusOK, "doc cannot see your heart rate.").lacks("nearest 5")
	consoleLogin(t, s, "ops").waitFor("/admin", "A policy denies it").is(http.StatusOK, "Reload failed", `unknown kind of data "nothing"`)

	alice.post("/stop", "lift=stop_heart_for_doc").is(http.StatusSeeOther)
	watch.Publish(consoleHeart, `{"bpm":99}`)
	doc.Expect(consoleHeart, `{"bpm":100}`)
}

func TestConsolePreviewsBeforeSaving(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	s.Connect("alice").Publish("home/alice/meter", `{"watts":432,"serial":"X1"}`)
	alice := consoleLogin(t, s, "alice")

	alice.post("/share/rule", "entity=home&typed=bob&read").is(http.StatusOK,
		"bob gains access to your home", "bob could work out your presence from your power.", "they get watts 400 Hidden: serial")
	alice.post("/share/rule", "entity=home&typed=bob&read&topics=home/alice/meter&step.0.kind=average&step.0.0=watts&step.0.1=5m").
		is(http.StatusOK, "watts averaged over 5 minutes").lacks("held back")
	alice.post("/share/rule", "entity=heart&everyone&read&effect=deny").is(http.StatusOK, "doc loses access", "study loses access")
	alice.post("/share/rule", "entity=home&typed=bobb&read").is(http.StatusOK, "Check the spelling")
	alice.save("/share/rule", "entity=home&typed=bob&read").is(http.StatusUnprocessableEntity, "Choose how precisely")
	alice.save("/share/rule", "entity=home&typed=bob&read&step.0.kind=round&step.0.1=0").is(http.StatusUnprocessableEntity, "must be above 0")
	if file := consoleOwnerFile(s, "alice"); file != "" {
		t.Errorf("a preview wrote\n%s", file)
	}
	alice.get("/activity").is(http.StatusOK, "Nothing to show")

	alice.post("/stop", "who=bob&on="+consoleHeart).is(http.StatusSeeOther)
	alice.post("/share/rule", consoleShareWithBob).is(http.StatusOK, "bob gains access to your heart rate", "That stop ends.")
	alice.post("/stop", "who=bob&scope=all").is(http.StatusSeeOther)
	alice.post("/share/rule", consoleShareWithBob).is(http.StatusOK, "No one gains or loses", "Resume sharing all your data with bob")
	alice.save("/share/rule", consoleShareWithBob).is(http.StatusUnprocessableEntity, "You have stopped this")
	alice.post("/share/rule", consoleShareWithBob+"&lift=stop_all_for_bob").is(http.StatusOK, "bob gains access to your heart rate")
}

func TestConsolePreviewNamesTheBlocksThatARuleOverrules(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"policies/blocks.yaml": `policies:
  at_night: {effect: deny, priority: 499, data: heart_rate, when: 'time.clock >= "23:00"'}
  on_sunday: {effect: deny, priority: 500, data: heart_rate, when: 'time.weekday == "sun"'}
  not_ops: {effect: deny, data: heart_rate, when: 'requester.name == "ops"'}
  no_writes: {effect: deny, data: heart_rate, access: write}
  no_power: {effect: deny, data: power}
`})
	alice := consoleLogin(t, s, "alice")
	alice.post("/share/rule", consoleShareWithBob).is(http.StatusOK, "This overrules the operator’s block “at night”").
		lacks("on sunday", "not ops", "no writes", "no power")
	alice.post("/share/rule", "entity=heart&everyone&read&write&precision=exact").is(http.StatusOK, "“at night”", "“not ops”", "“no writes”")
	alice.post("/share/rule", consoleShareWithBob+"&effect=deny").is(http.StatusOK).lacks("overrules")
	alice.get("/share").is(http.StatusOK, "At night Your own rules can overrule this block.")
}

func TestConsoleRuleTurnedIntoABlockBlocks(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	alice := consoleLogin(t, s, "alice")
	alice.save("/share/rule", consoleShareWithBob).is(http.StatusSeeOther)
	alice.save("/share/rule", "entity=heart&everyone&read&precision=exact").is(http.StatusSeeOther)
	alice.save("/share/rule", consoleShareWithBob+"&name=heart_for_bob&effect=deny").is(http.StatusSeeOther)
	alice.get("/why?requester=bob&topic="+consoleHeart).is(http.StatusOK, "bob cannot see your heart rate right now.")
}

func TestConsoleSituationsDevicesAndOrder(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	home, bob, alice := s.Connect("alice"), s.Connect("bob").Subscribe("#"), consoleLogin(t, s, "alice")
	for _, step := range [][2]string{
		{"/share/file", "text=owner: alice%0Aentities: {scale: {topics: [home/alice/scale]}}"},
		{"/share/situation", "title=Unwell&when.0.kind=reading&when.0.topic=" + consoleHeart + "&when.0.field=bpm&when.0.operator=>&when.0.text=120"},
		{"/share/rule", "entity=scale&person=bob&read&precision=exact&when.0.kind=situation&when.0.name=unwell"},
		{"/share/rule", "entity=home&person=bob&read&step.0.kind=round&step.0.1=10&replace=own+scale_for_bob"},
	} {
		alice.save(step[0], step[1]).is(http.StatusSeeOther)
	}
	home.Publish(consoleHeart, `{"bpm":130}`)
	home.Publish("home/alice/scale", "71")
	bob.Expect("home/alice/scale", "70")

	alice.save("/share/move", "name=scale_for_bob&up").is(http.StatusSeeOther)
	home.Publish("home/alice/scale", "72")
	bob.Expect("home/alice/scale", "72")
	alice.get("/").is(http.StatusOK, "Unwell is on")
	alice.get("/why?requester=bob&topic=home/alice/scale").is(http.StatusOK, "bob can see your scale right now.", "“unwell” is on? Yes", "(it is 130)")
	alice.waitFor("/activity?show=read", "Rule “scale for bob”").is(http.StatusOK, "Rule “home for bob”").lacks("Was refused")
	alice.get("/activity?show=policy_change").is(http.StatusOK, "You added a rule: bob can see your scale, when “unwell” is on.", "You moved a rule")

	alice.save("/share/delete", "section=situations&name=unwell").is(http.StatusUnprocessableEntity, "still uses this")
	alice.save("/share/delete", "section=policies&name=scale_for_bob").is(http.StatusSeeOther)
	s.Restart()
	consoleLogin(t, s, "alice").get("/share").is(http.StatusOK, "bob can see your home", "Unwell", "Scale").lacks("scale for bob")
}

func TestConsoleTwoEditsAtOnceLoseNeither(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	phone, laptop := consoleLogin(t, s, "alice"), consoleLogin(t, s, "alice")
	const second = "entity=home&person=doc&read&precision=exact&description=typed+with+care"
	opened := laptop.get("/share/rule").revision()
	phone.save("/share/rule", consoleShareWithBob).is(http.StatusSeeOther)

	previewed := laptop.post("/share/rule", second+"&revision="+opened).is(http.StatusOK).revision()
	told := laptop.post("/share/rule", second+"&save&revision="+previewed).is(http.StatusConflict, "changed somewhere else", "typed with care")
	laptop.post("/share/delete", "section=policies&name=heart_for_bob&revision="+opened).is(http.StatusConflict)
	laptop.post("/share/file", "text=owner:+alice&save&revision="+opened).is(http.StatusConflict, "heart_for_bob")
	laptop.post("/share/rule", second+"&save&revision="+told.revision()).is(http.StatusSeeOther)
	phone.get("/share").is(http.StatusOK, "bob can see your heart rate.", "doc can see your home data.")
}

func TestConsoleWithOnePolicyFileIsReadOnly(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"mqttguard.yaml": strings.Replace(consoleConfig, "policies: policies", "policies: policies/main.yaml", 1)})
	alice := consoleLogin(t, s, "alice")
	alice.get("/share").is(http.StatusOK, "no place for yours", "for care").lacks("Share something")
	alice.post("/stop", "who=doc&on="+consoleHeart).is(http.StatusForbidden, "no place for yours")
}

func TestConsolePagesThroughManyTopics(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	home := s.Connect("alice")
	for i := range 60 {
		home.Publish(fmt.Sprintf("home/alice/lamp%d", i+1), "ON")
	}
	alice := consoleLogin(t, s, "alice")
	alice.get("/").is(http.StatusOK, "Home data 60 things", "Lamp 2 ON", "Show all 60", "Nothing has arrived yet").lacks("Lamp 9")
	alice.get("/?group=home").is(http.StatusOK, "Lamp 9 ON", "Lamp 50", "Next").lacks("Lamp 51")
	alice.get("/?group=home&page=2").is(http.StatusOK, "Lamp 60").lacks("Next")
	alice.get("/?q="+url.QueryEscape("LAMP 17")).is(http.StatusOK, "Lamp 17").lacks("Lamp 18")
	alice.get("/?page=999").is(http.StatusOK, "Nothing matches")
}

func TestConsoleShowsTheHealthOfUpstreamAndInfluxDB(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{"mqttguard.yaml": consoleConfig + fmt.Sprintf(
		"upstream: {url: 'tcp://%s', username: guard, password: hush-1}\n"+
			"influxdb: {url: 'http://%s', database: d, username: u, password: hush-2, sources: {x: {query: SELECT 1, every: 1s}}}\n",
		testkit.FreeAddress(t), testkit.FreeAddress(t))})
	ops := consoleLogin(t, s, "ops")
	ops.waitFor("/admin", "InfluxDB Failing").is(http.StatusOK, "Upstream Down").lacks("hush")
	ops.get("/metrics").is(http.StatusOK, "mqttguard_upstream_connected 0", "mqttguard_influxdb_healthy 0")
}
