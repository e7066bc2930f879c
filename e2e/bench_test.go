package e2e

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestBenchVerifiesReducedPayloads(t *testing.T) {
	t.Parallel()
	s := testkit.Serve(t, map[string]string{
		"passwd":               testkit.Passwords("sensor0", "sensor1", "carol"),
		"policies/bench.yaml":  bench.Policy,
		"policies/people.yaml": "requesters: {carol: {attributes: {role: carer}}}",
	})
	args := []string{
		"bench", s.Address, "--duration", "100ms", "--rate", "500", "--publishers", "2", "--subscribers", "3", "--qos", "1",
		"-u", "sensor{n}", "-P", testkit.Password("sensor{n}"), "--subscriber-username", "carol", "--subscriber-password", testkit.Password("carol"),
	}
	result := testkit.Run(t, s.Dir, append(args, "--reduced", "--json")...)
	var report struct {
		Deliveries int `json:"deliveries"`
		PerSecond  int `json:"deliveries_per_second"`
		Latency    struct {
			P50 int `json:"p50_microseconds"`
			P99 int `json:"p99_microseconds"`
		} `json:"latency"`
	}
	if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil || result.Code != 0 {
		t.Fatalf("%v: %+v", err, result)
	}
	if report.Deliveries == 0 || report.PerSecond == 0 || report.Latency.P50 == 0 || report.Latency.P99 < report.Latency.P50 {
		t.Errorf("report: %s", result.Stdout)
	}

	if result := testkit.Run(t, s.Dir, args...); result.Code != 1 || !strings.Contains(result.Stderr, "changed a payload") {
		t.Errorf("without --reduced: %+v", result)
	}
}

func TestBenchReachesEveryTransport(t *testing.T) {
	t.Parallel()
	s := newTransportServer(t)
	for _, address := range []string{"tcp://" + s.tcp, "tls://" + s.tls, "ws://" + s.ws, "wss://" + s.wss} {
		result := testkit.Run(t, s.Dir, "bench", address, "--ca", "ca.pem", "--duration", "50ms", "--rate", "200",
			"--topic", "home/alice", "-u", "alice", "-P", testkit.Password("alice"))
		if !regexp.MustCompile(`(?s)throughput +[\d,]+ deliveries a second.*latency +p50`).MatchString(result.Stdout) {
			t.Errorf("%s: %+v", address, result)
		}
	}
}

func TestBenchNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	s := testkit.Serve(t, map[string]string{"passwd": testkit.Passwords("alice"), "policies/bench.yaml": bench.Policy})
	for _, c := range []struct {
		args []string
		code int
		want string
	}{
		{[]string{s.Address}, 1, "refuses anonymous clients"},
		{[]string{s.Address, "-u", "alice", "-P", "wrong"}, 1, `refused the name or password of "alice"`},
		{[]string{testkit.FreeAddress(t)}, 1, "connection refused"},
		{[]string{s.Address, "--ca", "passwd"}, 1, "holds no PEM certificate"},
		{[]string{s.Address, "--qos", "2"}, 2, "qos is 2; it must be from 0 to 1"},
		{[]string{s.Address, "--publishers", "0"}, 2, "publishers is 0"},
		{[]string{s.Address, "--topic", "a/#"}, 2, `topic "a/#"`},
		{[]string{"http://" + s.Address}, 2, "neither host:port nor"},
	} {
		if result := testkit.Run(t, s.Dir, append([]string{"bench"}, c.args...)...); result.Code != c.code || !strings.Contains(result.Stderr, c.want) {
			t.Errorf("%q: %+v", c.args, result)
		}
	}
}

// This keeps "make bench" working. It says nothing about speed.
func TestTheComparisonWithMosquittoRuns(t *testing.T) {
	testkit.Need(t, "mosquitto")
	scenarios, rows := "^1to50-qos1|latency-qos0", []string{"1 → 50, QoS 1", "p99 latency"}
	if runtime.GOOS == "linux" {
		scenarios, rows = scenarios+"|churn", append(rows, "last third")
	}
	compare := filepath.Join(t.TempDir(), "compare")
	if output, err := testkit.Command("go", "build", "-buildvcs=false", "-o", compare, "../benchmarks/compare").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	result := testkit.Finish(t, testkit.Command(compare, "-mqttguard", testkit.Binary(t), "-only", scenarios, "-runs", "1", "-window", "16", "-duration", "100ms", "-soak", "2s"))
	for _, row := range rows {
		if result.Code != 0 || !strings.Contains(result.Stdout, row) {
			t.Fatalf("no row %q: %+v", row, result)
		}
	}
}
