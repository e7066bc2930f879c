package e2e

import (
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

const moveACL = `topic read public/#
user root
topic #
user bob
topic read home/#
topic deny home/bedroom/#
pattern home/%u/#
pattern read end
`

func moveRun(t *testing.T, dir string, args ...string) testkit.Result {
	t.Helper()
	result := testkit.Run(t, dir, args...)
	if result.Code != 0 {
		t.Fatalf("%v: %+v", args, result)
	}
	return result
}

func moveServe(t *testing.T, dir string) {
	server := testkit.Start(t, dir, nil, testkit.Binary(t), "serve")
	server.WaitLog("msg=ready")
}

// moveListener is a listener line for a free address.
func moveListener(t *testing.T) (address, line string) {
	address = testkit.FreeAddress(t)
	host, port, _ := net.SplitHostPort(address)
	return address, "listener " + port + " " + host + "\n"
}

type moveClient struct {
	name, address string
	testkit.Options
}

// moveResults lets every client try to log in, read everything and write, and lists what happened.
func moveResults(t *testing.T, rootAddress string, clients []moveClient) (results []string) {
	connected := map[string]*testkit.Client{}
	for _, c := range clients {
		if client, err := testkit.Dial(t, c.address, c.Options); err != nil {
			results = append(results, c.name+" is refused")
		} else {
			connected[c.name] = client.Subscribe("#")
		}
	}
	for name, client := range connected {
		for _, topic := range []string{"home/alice/live", "home/watch/live", "public/live"} {
			_ = client.Send(testkit.Message{Topic: topic, Payload: name, QoS: 1}) // a denial shows in what arrives
		}
	}
	root := testkit.Connect(t, rootAddress, testkit.Options{User: "root"})
	root.Publish("end", "end")
	for name, client := range connected {
		for m := client.Next(); m.Topic != "end"; m = client.Next() {
			results = append(results, fmt.Sprintf("%s gets %+v", name, m))
		}
		client.Close()
	}
	slices.Sort(results)
	return results
}

func TestMovingARunningMosquitto(t *testing.T) {
	ca := testkit.NewCA(t)
	server, watch, stolen := ca.Issue("server"), ca.Issue("watch"), ca.Issue("watch")
	secure, secureLine := moveListener(t)
	web, webLine := moveListener(t)
	devices, devicesLine := moveListener(t)
	old := testkit.Dir(t, map[string]string{
		"passwd": testkit.Passwords("root", "alice", "bob") + "leftover\n", "acl": moveACL,
		"cert.pem": server.Cert, "key.pem": server.Key, "ca.pem": ca.PEM, "crl.pem": ca.Revoke(stolen),
	})
	const files = "cafile DIR/ca.pem\ncertfile DIR/cert.pem\nkeyfile DIR/key.pem\n"
	testkit.WriteFile(t, filepath.Join(old, "conf.d", "listeners.conf"), strings.ReplaceAll(
		secureLine+files+webLine+"protocol websockets\nsocket_domain ipv4\n"+
			devicesLine+files+"require_certificate true\nuse_identity_as_username true\ncrlfile DIR/crl.pem\n", "DIR", old))
	mosquitto := testkit.Mosquitto(t, strings.ReplaceAll(
		"allow_anonymous true\npassword_file DIR/passwd\nacl_file DIR/acl\nsys_interval 5\ninclude_dir DIR/conf.d", "DIR", old))
	for _, address := range []string{secure, web, devices} {
		mosquitto.WaitListening(address)
	}
	root := testkit.Connect(t, mosquitto.Address, testkit.Options{User: "root"})
	for i, topic := range []string{"home/alice/lamp", "home/bedroom/camera", "home/watch/pulse", "public/weather", "other"} {
		m := testkit.Message{Topic: topic, Payload: "\x00\xff" + topic, QoS: byte(i % 3), Retain: true, Properties: map[string]string{"unit": "°C"}}
		if err := root.Send(m); err != nil {
			t.Fatal(err)
		}
	}
	clients := []moveClient{
		{"anonymous", mosquitto.Address, testkit.Options{}},
		{"root", mosquitto.Address, testkit.Options{User: "root", Version: testkit.MQTT31}},
		{"alice", secure, testkit.Options{User: "alice", TLS: ca.ClientTLS()}},
		{"bob", web, testkit.Options{User: "bob", WebSocket: true, Version: testkit.MQTT311}},
		{"watch", devices, testkit.Options{TLS: ca.ClientTLS(watch)}},
		{"a wrong password", secure, testkit.Options{User: "alice", Password: "wrong", TLS: ca.ClientTLS()}},
		{"no certificate", devices, testkit.Options{User: "root", TLS: ca.ClientTLS()}},
		{"a revoked certificate", devices, testkit.Options{TLS: ca.ClientTLS(stolen)}},
	}
	before := moveResults(t, mosquitto.Address, clients)
	if text := strings.Join(before, "\n"); strings.Count(text, "is refused") != 3 || strings.Count(text, "Retain:true") != 10 {
		t.Fatalf("Mosquitto does not show what this test is about:\n%s", text)
	}

	dir, conf := t.TempDir(), filepath.Join(mosquitto.Dir, "mosquitto.conf")
	if warnings := moveRun(t, dir, "import", "mosquitto", conf, "--to", ".").Stderr; !strings.Contains(warnings, `mosquitto.conf:5: warning: "sys_interval"`) {
		t.Errorf("the warnings are:\n%s", warnings)
	}
	copied := moveRun(t, dir, "import", "retained", "tls://"+secure, "--ca", filepath.Join(old, "ca.pem"), "-u", "root", "-P", testkit.Password("root"))
	if !strings.Contains(copied.Stdout, "Imported 5 of 5") {
		t.Errorf("%+v", copied)
	}
	mosquitto.Stop()
	moveRun(t, dir, "check")
	moveServe(t, dir)
	if diff := cmp.Diff(before, moveResults(t, mosquitto.Address, clients)); diff != "" {
		t.Errorf("-Mosquitto +mqttguard:\n%s", diff)
	}
	if again := testkit.Run(t, dir, "import", "mosquitto", conf, "--to", "."); again.Code != 1 || !strings.Contains(again.Stderr, "nothing was written") {
		t.Errorf("a second import: %+v", again)
	}
}

func TestMovingABridgeWithItsPrefixes(t *testing.T) {
	cloud := testkit.Mosquitto(t, "")
	address, line := moveListener(t)
	dir := testkit.Dir(t, map[string]string{"mosquitto.conf": line + "allow_anonymous true\nconnection cloud\naddress " + cloud.Address +
		"\ntopic sensors/# out 1 \"\" home/\ntopic # in 1 orders/ home/orders/\n"})
	moveRun(t, dir, "import", "mosquitto", "mosquitto.conf", "--to", "new")
	far := testkit.Connect(t, cloud.Address, testkit.Options{})
	far.Retain("home/orders/lamp", "on")
	far.Subscribe("home/sensors/#", "private/#", "home/private/#")
	moveServe(t, filepath.Join(dir, "new"))
	near := testkit.Connect(t, address, testkit.Options{}).Subscribe("orders/#")
	near.Expect("orders/lamp", "on")
	near.Publish("private/a", "stays")
	near.Publish("sensors/a", "21")
	far.Expect("home/sensors/a", "21")
}

func TestImportRetainedOutgrowsMosquittosQueueAndOverwritesNothing(t *testing.T) {
	const count = 3000
	mosquitto := testkit.Mosquitto(t, "max_queued_messages 10\nmax_inflight_bytes 20000")
	writer := testkit.Connect(t, mosquitto.Address, testkit.Options{})
	for i := range count {
		writer.Retain(fmt.Sprint("alice/", i), "theirs")
	}
	writer.Retain("alice/large", strings.Repeat("x", 5000))
	s := testkit.Serve(t, map[string]string{
		"mqttguard.yaml": testkit.Config + "limits: {max_packet_size: 4KiB}\n", "passwd": testkit.Passwords("alice", "bob"),
		"policies/own.yaml": "entities:\n  own: {topics: [\"{user}/#\"], owner: \"{user}\"}\n",
	})
	raw.Connect(t, s.Address, "alice").Retain("alice/0", "ours")
	raw.Connect(t, s.Address, "alice", raw.Session("kept")).Leave()
	if busy := testkit.Run(t, s.Dir, "import", "retained", mosquitto.Address); busy.Code != 1 || !strings.Contains(busy.Stderr, "another mqttguard") {
		t.Errorf("beside a running broker: %+v", busy)
	}
	s.Stop()
	result := moveRun(t, s.Dir, "import", "retained", mosquitto.Address)
	for _, want := range []string{"2000 so far", `skipped "alice/large"`, "Imported 2999 of 3001", "keep it: 1."} {
		if !strings.Contains(result.Stderr+result.Stdout, want) {
			t.Errorf("%q is not in %+v", want, result)
		}
	}

	s.Restart()
	raw.Connect(t, s.Address, "bob").Subscribe("#", 1).ExpectSilence()
	alice := raw.Connect(t, s.Address, "alice", raw.Session("kept")).Subscribe("#", 1)
	if !alice.Connack.SessionPresent {
		t.Error("the session is lost")
	}
	for range count {
		p := raw.Next[*packets.Publish](alice)
		if p.QoS != 1 || (string(p.Payload) == "ours") != (p.Topic == "alice/0") {
			t.Fatalf("got %v", p)
		}
		alice.Send(&packets.Puback{PacketID: p.PacketID})
	}
}
