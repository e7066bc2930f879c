package e2e

import (
	"bufio"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// demoStart runs the demo in an empty folder that is also its place for temporary files.
func demoStart(t *testing.T, args ...string) (demo *testkit.Process, dir string) {
	dir = t.TempDir()
	return testkit.Start(t, dir, []string{"TMPDIR=" + dir}, testkit.Binary(t), append([]string{"demo"}, args...)...), dir
}

func demoExpectTidyEnd(t *testing.T, code int, dir string) {
	t.Helper()
	if left, err := os.ReadDir(dir); code != 0 || err != nil || len(left) > 0 {
		t.Errorf("exit code %d; left behind: %v %v", code, left, err)
	}
}

// demoColumn returns what one viewer's column shows in the rows with a label.
func demoColumn(output, role, label string) (cells []string) {
	header := regexp.MustCompile(`(?m)^ +patient +relative +doctor +researcher +stranger$`).FindString(output)
	start := strings.Index(header, role)
	for line := range strings.Lines(output) {
		if regexp.MustCompile(`^ *(\d+s )?`+label+` `).MatchString(line) && start >= 0 {
			cell := []rune(line)[start:]
			cells = append(cells, strings.TrimSpace(string(cell[:min(len(cell), 15)])))
		}
	}
	return cells
}

// The story runs by the clock, so this test does not share the machine with the parallel ones.
func TestDemoPlaysAnEmergencyInTenSeconds(t *testing.T) {
	demo, dir := demoStart(t, "--for", "10s")
	demoExpectTidyEnd(t, demo.Wait(), dir)
	output := demo.Log()

	const exactHeart, exactPlace = `alice \d+\.\d;`, `48\.7\d{3},9\.1\d{3};`
	for _, c := range []struct{ role, label, want string }{
		{"patient", "heart", "(" + exactHeart + ")+"},
		{"patient", "place", "(" + exactPlace + ")+"},
		{"relative", "heart", "(alice normal;)+(alice high;)+(alice normal;)+"},
		{"relative", "place", `(48\.7\d*,9\.\d+;)+`},
		{"doctor", "heart", "(-;)+(" + exactHeart + "(-;)*)+-;"},
		{"doctor", "place", "(-;)+(" + exactPlace + "(-;)*)+-;"},
		{"researcher", "heart", `(p[0-9a-f]+… \d+0;)+`},
		{"researcher", "place", "(-;)+"},
		{"stranger", "heart", "(-;)+"},
		{"stranger", "place", "(-;)+"},
	} {
		// On a busy machine a message can miss its row.
		cells := strings.Join(demoColumn(output, c.role, c.label), ";") + ";"
		if !strings.Contains(c.want, "-") {
			cells = strings.ReplaceAll(cells, "-;", "")
		}
		if !regexp.MustCompile("^" + c.want + "$").MatchString(cells) {
			t.Errorf("%s, %s: %s", c.role, c.label, cells)
		}
	}
	if !regexp.MustCompile(`(?s)EMERGENCY.*The emergency is over`).MatchString(output) {
		t.Error("the emergency was not announced")
	}
	for line := range strings.Lines(output) {
		if strings.Contains(line, "\x1b") || utf8.RuneCountInString(line) > 80 && !strings.Contains(line, dir) {
			t.Errorf("not plain text of 80 columns: %q", line)
		}
	}
}

func TestDemoInvitationsWork(t *testing.T) {
	t.Parallel()
	testkit.Need(t, "mosquitto_sub")
	if usual, err := net.Listen("tcp", "127.0.0.1:1883"); err == nil {
		defer usual.Close()
	}
	demo, dir := demoStart(t)

	_, command, _ := strings.Cut(demo.WaitLog("mosquitto_sub"), "   ")
	got := testkit.Finish(t, testkit.Command("sh", "-c", "exec "+command+" -C 2")).Stdout
	if !strings.Contains(got, `health/alice/heart {"bpm":"`) || !strings.Contains(got, "owntracks/alice/phone") || strings.Contains(got, "SSID") {
		t.Errorf("%s printed %q", command, got)
	}

	console := regexp.MustCompile(`(http://\S+) +as (\w+) .*password (\S+)`).FindStringSubmatch(demo.WaitLog("Console"))
	request, err := http.NewRequest(http.MethodGet, console[1]+"/api/v1/values/owntracks/alice/phone", nil)
	if err != nil {
		t.Fatal(err)
	}
	request.SetBasicAuth(console[2], console[3])
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Errorf("the console answered %s", response.Status)
	}

	_, file, _ := strings.Cut(demo.WaitLog("Edit live"), "   ")
	testkit.WriteFile(t, file, "polices: {}\n")
	demo.WaitLog("Old policies kept: health.yaml:1:1")

	demo.Signal(os.Interrupt)
	demoExpectTidyEnd(t, demo.Wait(), dir)
}

func TestDemoTidiesUpWhenItsOutputGoesAway(t *testing.T) {
	t.Parallel()
	demo, dir := demoStart(t)
	demo.WaitLog("heart")
	demo.Signal(syscall.SIGHUP)
	demoExpectTidyEnd(t, demo.Wait(), dir)

	piped := testkit.Command(testkit.Binary(t), "demo", "--for", testkit.Patience.String())
	piped.Env = append(piped.Env, "TMPDIR="+dir)
	pipe, err := piped.StdoutPipe()
	if err == nil {
		err = piped.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	bufio.NewScanner(pipe).Scan()
	_ = pipe.Close()
	_ = piped.Wait()
	demoExpectTidyEnd(t, piped.ProcessState.ExitCode(), dir)
}
