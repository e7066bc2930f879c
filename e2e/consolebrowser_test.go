package e2e

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/policy"
)

// consoleBrowser is a tab in Chromium. A script error or a breach of the
// content security policy fails the test.
type consoleBrowser struct {
	t   *testing.T
	ctx context.Context
}

func newConsoleBrowser(t *testing.T) *consoleBrowser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Need(t, "chromium")), chromedp.DisableGPU, chromedp.WindowSize(1200, 900),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // as root it does not start otherwise
		chromedp.WSURLReadTimeout(testkit.Patience),
	)
	ctx, stopWaiting := context.WithTimeout(context.Background(), 4*testkit.Patience)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var listening sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		stopWaiting()
		listening.Wait()
	})
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.Type == chromedp.ConsoleException || m.Type == "error" {
				t.Errorf("the browser reports: %s", m.Text)
			}
		}
	})
	return &consoleBrowser{t, ctx}
}

func (b *consoleBrowser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// load is do for steps that lead to another page.
func (b *consoleBrowser) load(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if response, err := chromedp.RunResponse(b.ctx, steps...); err != nil || response.Status != http.StatusOK {
		b.t.Fatalf("loading a page: %v, %v", response, err)
	}
}

func (b *consoleBrowser) holds(expression string) bool {
	holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")")) // false while a page loads
	return holds
}

func (b *consoleBrowser) wait(expression string) {
	b.t.Helper()
	testkit.Eventually(b.t, expression, func() bool { return b.holds(expression) })
}

func (b *consoleBrowser) waitText(text string) {
	b.t.Helper()
	b.wait(fmt.Sprintf("document.body.innerText.includes(%q)", text))
}

// tabTo presses Tab until the element has the focus.
func (b *consoleBrowser) tabTo(selector string) {
	b.t.Helper()
	for range 80 {
		if b.holds(fmt.Sprintf("document.activeElement.matches(%q)", selector)) {
			return
		}
		b.do(chromedp.KeyEvent(kb.Tab))
	}
	b.t.Fatalf("the keyboard does not reach %s", selector)
}

func (b *consoleBrowser) login(s *testkit.Server, name string) {
	b.t.Helper()
	b.load(chromedp.Navigate("http://" + s.HTTP))
	b.wait(`document.activeElement.name == "name"`)
	b.do(chromedp.KeyEvent(name + kb.Tab + testkit.Password(name)))
	b.load(chromedp.KeyEvent(kb.Enter))
}

// The whole of it is done by keyboard.
func TestConsoleInChromiumSharesARoundedValueAndStops(t *testing.T) {
	b, s := newConsoleBrowser(t), consoleServe(t, nil)
	watch, bob := s.Connect("alice"), s.Connect("bob").Subscribe("#")
	expectNothing := func() {
		t.Helper()
		watch.Publish(consoleHeart, `{"bpm":72.5,"rhythm":"sinus"}`)
		watch.Publish("notes/alice", "marker")
		bob.Expect("notes/alice", "marker")
	}
	expectNothing()

	b.login(s, "alice")
	b.tabTo(`a[href="/share/rule?entity=heart"]`)
	b.load(chromedp.KeyEvent(kb.Enter))
	b.tabTo("#typed")
	b.do(chromedp.KeyEvent("bob" + kb.Enter))
	b.wait(`document.querySelector("[name=person][value=bob]:checked") && document.activeElement.id == "typed"`)
	b.waitText("bob gains access to your heart rate")
	b.wait(`document.querySelector(".sample .changed dd").innerText == "70"`)
	expectNothing()
	b.tabTo("#save")
	b.load(chromedp.KeyEvent(kb.Enter))

	watch.Publish(consoleHeart, `{"bpm":87.5,"rhythm":"sinus"}`)
	bob.Expect(consoleHeart, `{"bpm":90}`)

	const stop = `button[aria-label="Stop sharing heart rate with bob"]`
	b.tabTo(`nav a[href="/"]`)
	b.load(chromedp.KeyEvent(kb.Enter))
	b.tabTo(stop)
	for _, bpm := range []int{104, 121} { // the page follows, and the focus stays
		watch.Publish(consoleHeart, fmt.Sprintf(`{"bpm":%d}`, bpm))
		bob.Next()
		b.waitText(fmt.Sprint("Exact ", bpm))
	}
	b.wait(`document.querySelector(".chart polyline.exact").points.length == 3`)
	b.wait(fmt.Sprintf("document.activeElement.matches(%q)", stop))
	b.load(chromedp.KeyEvent(kb.Enter))
	b.waitText("bob cannot see your heart rate.")
	expectNothing()
}

func TestConsoleInChromiumKeepsAHandWrittenRule(t *testing.T) {
	const written = `owner: alice
situations: {calm: {when: 'mean(sensor("health/{user}/heart").bpm, "5m") < 60', hold: 90m}}
policies:
  odd: # keep this
    description: "two\nlines"
    priority: 7
    data: heart_rate
    topics: ["health/+/heart"]
    access: [read, write]
    purposes: [care/night]
    when:
      - requester.name in [" c", "a, b"] or requester.role == "doctor"
      - time.clock >= "22:00" or time.clock < "06:00"
      - not situation.calm or (payload.bpm > 1.50 and payload.x == "7" and sensor("home/alice/none").y != true)
    constraints:
      - bucket: {field: bpm, bounds: [60], labels: [low, "<high>"]}
      - noise: {field: [x, y], scale: 0.5}
`
	b, s := newConsoleBrowser(t), consoleServe(t, map[string]string{"policies/owners/alice.yaml": written})
	meaning := func(text string) string {
		m, err := policy.Parse(policy.File{Path: "a", Data: []byte(consolePolicy)}, policy.File{Path: "b", Data: []byte(text)})
		if err != nil {
			t.Fatal(err)
		}
		return string(m.OwnerFile("alice").Marshal())
	}
	b.login(s, "alice")
	b.load(chromedp.Navigate("http://" + s.HTTP + "/share/situation?name=calm"))
	b.load(chromedp.Click(chromedp.CSS("#save")))

	b.load(chromedp.Navigate("http://" + s.HTTP + "/share/rule?name=odd"))
	b.do(chromedp.Click(chromedp.CSS(`[name=add][value="when.1 days"]`)))
	b.waitText("Choose at least one day.")
	b.wait(`document.activeElement.name == "when.1.2.day"`)
	b.do(chromedp.Click(chromedp.CSS(`[name=remove][value="when.1.2"]`)))
	b.waitText("between 22:00 and 06:00")
	b.load(chromedp.Click(chromedp.CSS("#save")))

	saved := consoleOwnerFile(s, "alice")
	if saved == written || meaning(saved) != meaning(written) || !strings.Contains(saved, "# keep this") {
		t.Errorf("the file has become\n%s\nwhich means\n%s\nwant\n%s", saved, meaning(saved), meaning(written))
	}
}

func TestConsoleInChromiumGrantsARequestForADay(t *testing.T) {
	h := newHousehold(t, householdPolicy)
	b, bob := newConsoleBrowser(t), h.Connect("bob").Subscribe("#")
	click := func(selector string) chromedp.Action[chromedp.Void] { return chromedp.Click(chromedp.CSS(selector)) }
	b.login(h.Server, "bob")
	b.load(click(`nav a[href="/shared"]`))
	b.load(click(`a[href="/requests#ask"]`))
	b.tabTo("[name=owner]")
	b.do(chromedp.KeyEvent("alice" + kb.Tab + "location"))
	b.load(click("#save"))
	b.do(click(".menu summary"))
	b.load(click(".menu button"))
	h.expect(bob, householdPhone, householdPlace, "")

	b.login(h.Server, "alice")
	b.load(click(`nav a[href="/requests"]`))
	b.load(click("#to-me a.primary"))
	b.do(click(`[value=city]`))
	b.waitText("10 km wide")
	b.do(click(`[value=neighbourhood]`), click(`[name=for][value=day]`))
	b.wait(`/ 1 km wide.*until/.test(document.querySelector("#summary").innerText)`)
	earliest := time.Now().Add(24*time.Hour - time.Second)
	b.load(click("#save"))
	b.wait(`!document.querySelector("nav .count")`)
	h.expect(bob, householdPhone, householdPlace, householdRough)

	// Instead of waiting a day, move the end to now.
	file := h.alice.get("/api/v1/policies").body
	saved := regexp.MustCompile(`\d{4}-\d\d-\d\dT[0-9:+Z-]+`).FindString(file)
	if end, err := time.Parse(time.RFC3339, saved); err != nil || end.Before(earliest) || end.After(time.Now().Add(24*time.Hour)) {
		t.Fatalf("the rule does not end in a day:\n%s", file)
	}
	h.alice.do(http.MethodPut, "/api/v1/policies", strings.Replace(file, saved, time.Now().Format(time.RFC3339), 1), "If-Match", "*").is(http.StatusNoContent)
	h.expect(bob, householdPhone, householdPlace, "")
	h.alice.get("/people").is(http.StatusOK).lacks(">bob")
}

func TestConsoleInChromiumSharesThreeKindsOnOnePhoneScreen(t *testing.T) {
	b, h := newConsoleBrowser(t), newHousehold(t, householdPolicy)
	h.home.Publish("zigbee/room1", `{"t":21.4,"battery":90}`)
	h.home.Publish("zigbee/room2", `{"t":19.2,"battery":80}`)
	b.login(h.Server, "alice")
	b.do(chromedp.EmulateViewport(390, 780))
	b.load(chromedp.Navigate("http://" + h.HTTP + "/share/rule?person=carol&entity=position&entity=heart&entity=zigbee"))
	b.wait(`innerWidth == 390 && document.querySelectorAll(".part").length == 3`)
	if !b.holds(`scrollY == 0 && document.querySelector("#long").getBoundingClientRect().bottom <= document.querySelector("#save").getBoundingClientRect().top`) {
		t.Error("“How long?” is not in sight above Save")
	}
}
