package e2e

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func awaitBridgeMetric(t *testing.T, s *testkit.Server, sample string) {
	t.Helper()
	testkit.Eventually(t, sample, func() bool {
		response, err := http.Get("http://" + s.HTTP + "/metrics")
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return strings.Contains(string(body), "\n"+sample+"\n")
	})
}

// secureMosquitto takes the password of "guard" on its first listener, and a
// client certificate at tlsAddress.
func secureMosquitto(t *testing.T, ca *testkit.CA) (m *testkit.MosquittoServer, tlsAddress, wsAddress, wssAddress string) {
	t.Helper()
	server := ca.Issue("mosquitto")
	dir := testkit.Dir(t, map[string]string{
		"ca": ca.PEM, "cert": server.Cert, "key": server.Key, "passwd": testkit.Passwords("guard", "alice"),
	})
	tlsPort, wsPort, wssPort := testkit.FreePort(t), testkit.FreePort(t), testkit.FreePort(t)
	m = testkit.Mosquitto(t, strings.ReplaceAll(fmt.Sprintf(`allow_anonymous false
password_file DIR/passwd
listener %d 127.0.0.1
cafile DIR/ca
certfile DIR/cert
keyfile DIR/key
require_certificate true
use_identity_as_username true
listener %d 127.0.0.1
protocol websockets
socket_domain ipv4
listener %d 127.0.0.1
protocol websockets
socket_domain ipv4
certfile DIR/cert
keyfile DIR/key
`, tlsPort, wsPort, wssPort), "DIR", dir))
	m.WaitLog("running") // all listeners are open
	address := func(port int) string { return fmt.Sprint("127.0.0.1:", port) }
	return m, address(tlsPort), address(wsPort), address(wssPort)
}

func TestBridgeTransportsAndLogins(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		ca, other := testkit.NewCA(t), testkit.NewCA(t)
		m, tlsAddress, wsAddress, wssAddress := secureMosquitto(t, ca)
		client, stranger := ca.Issue("guard"), other.Issue("guard")
		certificates := map[string]string{
			"ca": ca.PEM, "cert": client.Cert, "key": client.Key,
			"other-ca": other.PEM, "other-cert": stranger.Cert, "other-key": stranger.Key,
		}
		login := "username: guard\n  password: " + testkit.Password("guard")
		for _, c := range []struct{ name, url, settings, problem string }{
			{"password", "tcp://" + m.Address, login, ""},
			{"certificate", "tls://" + tlsAddress, "tls: {ca: ca, cert: cert, key: key}", ""},
			{"ws", "ws://" + wsAddress + "/mqtt", login, ""},
			{"wss", "wss://" + wssAddress + "/mqtt?token=swordfish", login + "\n  tls: {ca: ca}", ""},
			{"second url", "[tcp://" + testkit.FreeAddress(t) + ", tcp://" + m.Address + "]", login, ""},
			{"wrong address", "tcp://" + testkit.FreeAddress(t), login, "connection refused"},
			{"wrong password", "tcp://" + m.Address, "username: guard\n  password: swordfish", "not authorised"},
			{"wrong authority", "tls://" + tlsAddress, "tls: {ca: other-ca}", "unknown authority"},
			{"wrong certificate", "tls://" + tlsAddress, "tls: {ca: ca, cert: other-cert, key: other-key}", "certificate"},
			{"wrong scheme", "tcp://" + tlsAddress, login, "scheme and port"},
		} {
			t.Run(c.name, func(t *testing.T) {
				files := bridgeFiles(bridgeConfig(c.url, protocol, c.settings))
				maps.Copy(files, certificates)
				s := testkit.Serve(t, files)
				if c.problem == "" {
					s.WaitLog("upstream connected")
					awaitBridgeMetric(t, s, "mqttguard_upstream_connected 1")
					exchangeLargeMessages(s.Connect("alice"), testkit.Connect(t, m.Address, testkit.Options{User: "alice"}))
				} else {
					s.WaitLog("upstream unavailable", c.problem)
					awaitBridgeMetric(t, s, "mqttguard_upstream_connected 0")
				}
				s.Stop()
				if log := s.Log(); strings.Contains(log, "swordfish") || strings.Contains(log, testkit.Password("guard")) {
					t.Error("the log holds a secret")
				}
			})
		}
	})
}

func exchangeLargeMessages(local, remote *testkit.Client) {
	local.Subscribe("home/in")
	remote.Subscribe("home/out")
	large := strings.Repeat("0123456789", 4000)
	local.Publish("home/out", large)
	remote.Expect("home/out", large)
	remote.Publish("home/in", large)
	local.Expect("home/in", large)
}

func TestBridgeSaysOnceWhatIsWrong(t *testing.T) {
	t.Parallel()
	m := testkit.Mosquitto(t, "allow_anonymous false")
	s := testkit.Serve(t, bridgeFiles(bridgeConfig("tcp://"+m.Address, "5")))
	testkit.Eventually(t, "several attempts", func() bool { return strings.Count(m.Log(), "not authorised") >= 3 })
	if lines := strings.Count(s.Log(), "upstream unavailable"); lines != 1 {
		t.Errorf("logged %d times", lines)
	}
}

func TestBridgeSkipsWhatTheUpstreamWillNeverTake(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		acl := testkit.Dir(t, map[string]string{"acl": "topic home/open\n"})
		m := testkit.Mosquitto(t, "max_packet_size 1000\nacl_file "+acl+"/acl")
		line := newBridgeLine(t, m.Address)
		s := serveBridged(t, line.address, protocol)
		local, remote := s.Connect("alice"), bridgeRemote(t, m).Subscribe("home/open")
		line.outage(s, func() {
			local.Publish("home/open", "0")
			local.Publish("home/open", strings.Repeat("large", 1000))
			local.Publish("home/closed", "refused")
			local.Publish("home/open", "1")
		})
		new(numberCheck).upTo(t, remote, 2)
		s.WaitLog("upstream message skipped", "topic=home/open")
		awaitBridgeMetric(t, s, "mqttguard_upstream_backlog_messages 0")
		// Under 3.1.1 Mosquitto acknowledges a message that it refuses.
		awaitBridgeMetric(t, s, "mqttguard_upstream_skipped_total "+map[string]string{"5": "2", "3.1.1": "1"}[protocol])
	})
}

func TestBridgeSkipsWhatIsTooLargeForUs(t *testing.T) {
	eachBridgeProtocol(t, func(t *testing.T, protocol string) {
		m := testkit.Mosquitto(t, "")
		s := testkit.Serve(t, bridgeFiles(bridgeConfig("tcp://"+m.Address, protocol)+"limits: {max_packet_size: 2048}\n"))
		s.WaitLog("upstream connected")
		local, remote := s.Connect("alice").Subscribe("home/#"), bridgeRemote(t, m)
		remote.Publish("home/large", strings.Repeat("x", 200000))
		expectBridgeSilence(remote, local)
		s.WaitLog("upstream message skipped", "direction=in", "max_packet_size")
	})
}
