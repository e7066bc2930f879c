package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// deployFile returns a file of the repository, with each old text replaced by its new one.
func deployFile(t *testing.T, name string, oldNew ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("..", name))
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < len(oldNew); i += 2 {
		if !strings.Contains(string(data), oldNew[i]) {
			t.Fatalf("%s no longer has %q", name, oldNew[i])
		}
	}
	return strings.NewReplacer(oldNew...).Replace(string(data))
}

func TestComposeFilePublishesOnlyTheGuard(t *testing.T) {
	t.Parallel()
	cmd := testkit.Command(testkit.Need(t, "docker-compose"), "-f", "../docker-compose.yml", "config")
	cmd.Env = append(os.Environ(), "UPSTREAM_PASSWORD=a", "INFLUX_TOKEN=b", "INFLUX_PASSWORD=c")
	result := testkit.Finish(t, cmd)
	if result.Code != 0 {
		t.Fatal(result.Stderr)
	}
	var file struct {
		Services map[string]struct{ Ports, Volumes, Networks []string }
	}
	if err := yaml.Unmarshal([]byte(deployFile(t, "docker-compose.yml")), &file); err != nil {
		t.Fatal(err)
	}
	if len(file.Services) != 3 {
		t.Errorf("services = %v", file.Services)
	}
	for name, service := range file.Services {
		if reachable := len(service.Ports) > 0 || len(service.Networks) > 1; reachable != (name == "mqttguard") {
			t.Errorf("%s has the ports %v and the networks %v", name, service.Ports, service.Networks)
		}
		for _, volume := range service.Volumes {
			if source, _, _ := strings.Cut(volume, ":"); strings.HasPrefix(source, "./") {
				if _, err := os.Stat(filepath.Join("..", source)); err != nil {
					t.Error(err)
				}
			}
		}
	}
}

// The mounted files run here as they are, but for their addresses and folders.
// InfluxDB 2 is not packaged for Debian, so a stand-in takes its writes.
func TestComposeMountsWorkWithTheNativePrograms(t *testing.T) {
	t.Parallel()
	const password, token = "pass word$1", "token"
	env := []string{"UPSTREAM_PASSWORD=" + password, "INFLUX_TOKEN=" + token}
	upstream := startComposeMosquitto(t, env)

	var recorded atomic.Bool
	influx := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.URL.Path == "/api/v2/write" && r.URL.Query().Get("bucket") == "sensors" &&
			r.URL.Query().Get("org") == "home" && r.Header.Get("Authorization") == "Token "+token && len(body) > 0 {
			recorded.Store(true)
		}
		w.WriteHeader(http.StatusNoContent)
	}))
	defer influx.Close()

	s := testkit.Serve(t, map[string]string{
		"mqttguard.yaml": deployFile(t, "deploy/compose/mqttguard.yaml",
			"0.0.0.0:1883", "127.0.0.1:0", "0.0.0.0:8080", "127.0.0.1:0", "/var/lib/mqttguard/", "",
			"mosquitto:1883", upstream, "http://influxdb:8086", influx.URL),
		"policies/home.yaml": deployFile(t, "deploy/compose/policies/home.yaml"),
		"passwd":             testkit.Passwords("alice", "bob"),
	}, env...)
	s.WaitLog("upstream connected")

	if _, err := testkit.Dial(t, upstream, testkit.Options{}); err == nil {
		t.Error("Mosquitto lets an anonymous client go around the guard")
	}
	behind := testkit.Connect(t, upstream, testkit.Options{User: "mqttguard", Password: password}).Subscribe("#")
	bob := s.Connect("bob").Subscribe("#")
	s.Connect("alice").Publish("home/alice/temperature", "21.37")
	bob.Expect("home/alice/temperature", "21")
	behind.Expect("home/alice/temperature", "21.37")
	testkit.Eventually(t, "a write to InfluxDB", recorded.Load)
}

func startComposeMosquitto(t *testing.T, env []string) (address string) {
	t.Helper()
	tools := filepath.Dir(testkit.Need(t, "mosquitto")) + ":" + filepath.Dir(testkit.Need(t, "mosquitto_passwd"))
	address, dir := testkit.FreeAddress(t), t.TempDir()
	_, port, _ := net.SplitHostPort(address)
	// Run by root, Mosquitto stays root here: no other user can enter the test's folder.
	testkit.WriteFile(t, filepath.Join(dir, "mosquitto.conf"), "user root\n"+deployFile(t, "deploy/compose/mosquitto.conf",
		"1883 0.0.0.0", port+" 127.0.0.1", "/mosquitto/data", dir))
	script := deployFile(t, "deploy/compose/start-mosquitto.sh",
		"chown -R mosquitto", "chown -R root", "/mosquitto/data", dir, "/mosquitto/config", dir)
	testkit.Start(t, dir, append(env, "PATH="+tools+":"+os.Getenv("PATH")), testkit.Need(t, "sh"), "-c", script).WaitListening(address)
	return address
}

func TestSystemdUnitIsValid(t *testing.T) {
	t.Parallel()
	analyze := testkit.Need(t, "systemd-analyze")
	unit := deployFile(t, "deploy/mqttguard.service", "/usr/bin/mqttguard", testkit.Binary(t), "/bin/kill", testkit.Need(t, "true"))
	path := filepath.Join(testkit.Dir(t, map[string]string{"mqttguard.service": unit}), "mqttguard.service")
	result := testkit.Finish(t, testkit.Command(analyze, "verify", path))
	if output := fmt.Sprint(result.Stdout, result.Stderr); result.Code != 0 || strings.Contains(output, "mqttguard.service") {
		t.Errorf("exit code %d\n%s", result.Code, output)
	}
}
