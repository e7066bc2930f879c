package confimport

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/policy"
)

// run imports a configuration whose lines are separated by "; ", and loads the result.
func run(t *testing.T, conf string, more map[string]string) (*config.Config, diag.List, error) {
	t.Helper()
	given := map[string]string{
		"mosquitto.conf": strings.ReplaceAll(conf, "; ", "\n"), "c": "", "k": "", "ca": "", "crl": "", "cas/0123abcd.0": "x",
		"users": testkit.Passwords("alice"), "others": testkit.Passwords("bob"),
		"rules": "user alice\ntopic read a", "more": "user bob\ntopic #", "ids": "pattern %c/#",
	}
	maps.Copy(given, more)
	files, warnings, err := Import(filepath.Join(testkit.Dir(t, given), "mosquitto.conf"))
	if err != nil {
		return nil, warnings, err
	}
	dir := t.TempDir()
	for _, file := range files {
		testkit.WriteFile(t, filepath.Join(dir, file.Name), string(file.Content))
	}
	cfg, err := config.Load(filepath.Join(dir, "mqttguard.yaml"))
	if err != nil {
		t.Fatalf("%s: %v", conf, err)
	}
	return cfg, warnings, nil
}

func describe(cfg *config.Config) string {
	var listeners []string
	for _, l := range cfg.Listeners {
		text := l.Address
		for _, mark := range []struct {
			word  string
			holds bool
		}{
			{" ws", l.Protocol == "websocket"}, {" anonymous", cfg.AllowsAnonymous(l)}, {" tls", l.TLS != nil},
			{" certificate", l.TLS != nil && l.TLS.ClientCA != ""}, {" crl", l.TLS != nil && l.TLS.CRL != ""},
		} {
			if mark.holds {
				text += mark.word
			}
		}
		listeners = append(listeners, text)
	}
	return strings.Join(listeners, ", ")
}

func TestListenersOpenNoMoreThanInMosquitto(t *testing.T) {
	const tls, own = "listener 1; listener 2; certfile c; keyfile k; ", "per_listener_settings true; "
	for _, c := range []struct {
		conf, want string
		warned     []int // lines
	}{
		{"", "127.0.0.1:1883 anonymous", nil},
		{"password_file users", "127.0.0.1:1883", nil},
		{"allow_anonymous false; pid_file x", "127.0.0.1:1883", []int{2}},
		{"port 1; bind_address 10.0.0.1; listener 2 ::1; protocol websockets", "10.0.0.1:1, [::1]:2 ws", nil},
		{"allow_anonymous true; listener 1; socket_domain ipv4; listener 1 ::; listener 0 /run/m", "[::ffff:0.0.0.0]:1 anonymous", []int{4, 5}},
		{"protocol websockets; listener 1", ":1", []int{1}},
		{"listener 1; listener 2; mount_point a/; listener 3; bind_interface lo", ":1", []int{2, 3, 4, 5}},
		{"listener 1; listener 2; psk_hint a; listener 3; keyfile k", ":1", []int{2, 3, 4}},
		{tls + "cafile ca; password_file users", ":1, :2 tls", []int{5}},
		{tls + "cafile ca; require_certificate true; password_file users", ":1", []int{2}},
		{tls + "cafile ca; require_certificate true; allow_anonymous true", ":1 anonymous, :2 tls certificate", nil},
		{tls + "cafile ca; crlfile crl; require_certificate true; use_identity_as_username true", ":1, :2 tls certificate crl", nil},
		{tls + "capath cas; require_certificate true; use_identity_as_username true", ":1, :2 tls certificate", []int{5}},
		{tls + "cafile ca; require_certificate true; use_subject_as_username true; acl_file rules", ":1", []int{2}},
		{own + "listener 1; allow_anonymous true; listener 2; password_file users; listener 3", ":1 anonymous, :2", []int{2, 6}},
		{own + "listener 1; password_file users; listener 2; password_file others", ":1", []int{4}},
		{own + "listener 1; acl_file rules; listener 2; acl_file more", ":1", []int{4}},
		{"allow_anonymous true; listener 1; use_username_as_clientid true", ":1", []int{3}},
		{"acl_file ids; listener 1; listener 2; use_username_as_clientid true", ":1", []int{3}},
		{"allow_anonymous true; listener 1; plugin a.so; plugin_opt_b c", ":1", []int{3, 4}},
	} {
		cfg, warnings, err := run(t, c.conf, nil)
		if err != nil {
			t.Errorf("%s: %v", c.conf, err)
			continue
		}
		var warned []int
		for _, warning := range warnings {
			if strings.HasSuffix(warning.File, ".conf") {
				warned = append(warned, warning.Line)
			}
		}
		if got := describe(cfg); got != c.want || !slices.Equal(warned, c.warned) {
			t.Errorf("%s: got %s, want %s and warnings at %v\n%v", c.conf, got, c.want, c.warned, warnings)
		}
	}
}

func TestWhoMayRead(t *testing.T) {
	const inner = "per_listener_settings true; listener 1; allow_anonymous true; listener 2; password_file users; acl_file rules"
	for conf, want := range map[string]string{
		"listener 1; password_file users":                 "alice bob",
		"listener 1; allow_anonymous true":                "alice bob anonymous",
		"listener 1; allow_anonymous true; plugin a.so":   "",
		"listener 1; password_file users; acl_file rules": "alice",
		"allow_anonymous true; clientid_prefixes b":       "bob",
		"allow_anonymous true; clientid_prefixes '.*":     "",
		inner: "alice anonymous",
	} {
		cfg, _, err := run(t, conf, nil)
		if err != nil {
			t.Fatal(err)
		}
		rules, err := ruleset.Load(cfg.Policies, eval.Options{})
		if err != nil {
			t.Fatalf("%s: %v", conf, err)
		}
		var readers []string
		for _, id := range []string{"alice", "bob", "anonymous"} {
			who := rules.Set.Requester(eval.Client{Name: strings.TrimPrefix(id, "anonymous"), ClientID: id})
			request := eval.Request{Requester: who, Message: &eval.Message{Topic: rules.Set.Topic("a")}, Access: policy.Read}
			if rules.Set.Decide(&request).Verdict == eval.Granted {
				readers = append(readers, id)
			}
		}
		if got := strings.Join(readers, " "); got != want {
			t.Errorf("%s: %q may read, want %q", conf, got, want)
		}
	}
}

func TestIncludedFilesAreReadInMosquittosOrder(t *testing.T) {
	cfg, _, err := run(t, "include_dir d; listener 9", map[string]string{
		"d/b.conf": "listener 3", "d/C.conf": "listener 4\ninclude_dir d", "d/a.conf": "\ufefflistener\t2\r\n", "d/0.conf": "listener 1", "d/README": "text",
	})
	if err != nil || describe(cfg) != ":1, :2, :3, :4, :9" {
		t.Errorf("got %+v, %v", cfg, err)
	}
}

func TestLimits(t *testing.T) {
	cfg, _, err := run(t, "listener 1; max_connections 5; listener 2; max_connections 7; max_packet_size 5000; message_size_limit 100; "+
		"max_queued_messages 0; max_queued_bytes 900; max_inflight_messages 20; max_keepalive 65535; persistent_client_expiration 2w", nil)
	if err != nil {
		t.Fatal(err)
	}
	want := config.Default().Limits
	want.MaxConnections, want.MaxPacketSize, want.MaxQueuedBytes, want.MaxInflight, want.MaxSessionExpiry = 12, 1124, 900, 20, 14*24*time.Hour
	if diff := cmp.Diff(want, cfg.Limits); diff != "" {
		t.Error(diff)
	}
}

func TestBridge(t *testing.T) {
	const password = `se: "cret" #${HOME}`
	cfg, warnings, err := run(t, "connection silent; address a; connection psk; address a; topic #; bridge_psk 00; "+
		"connection up; addresses a.example:8883 ::1:1884 b; bridge_cafile ca; remote_username 007; remote_password "+password+"; remote_clientid c; "+
		`local_username cloud; topic a/#; topic # both 2 "" home/; topic "b c/+" in 1 far/; topic "" out 0 here there; `+
		"connection second; address a; topic #", nil)
	if err != nil {
		t.Fatal(err)
	}
	want := &config.Upstream{
		URL: []string{"tls://a.example:8883", "tls://[::1]:1884", "tls://b:1883"}, Protocol: "3.1.1",
		Username: "007", Password: password, ClientID: "c", As: "cloud", TLS: cfg.Upstream.TLS,
		Topics: []config.UpstreamTopic{
			{Filter: "a/#", Direction: "out"},
			{Filter: "#", Direction: "both", QoS: 2, RemotePrefix: "home/"},
			{Filter: "b c/+", Direction: "in", QoS: 1, LocalPrefix: "far/"},
			{Direction: "out", LocalPrefix: "here", RemotePrefix: "there"},
		},
	}
	if diff := cmp.Diff(want, cfg.Upstream); diff != "" || filepath.Base(want.TLS.CA) != "ca" {
		t.Error(diff, want.TLS)
	}
	if text := warnings.Error(); strings.Count(text, "left out") != 3 || strings.Contains(text, "cret") {
		t.Error(text)
	}
}

func TestErrorsNameTheirLineAndNoSecret(t *testing.T) {
	for _, c := range []struct {
		conf, want string
		line       int
	}{
		{"listener 1; acl_fiel rules", `"acl_fiel" is not an option`, 2},
		{"alice:$7$SECRET", "not a line of a Mosquitto configuration", 1},
		{"acl_file absent", "cannot find", 1},
		{"acl_file", "needs a value", 1},
		{"acl_file rules; acl_file more", "given twice", 2},
		{"allow_anonymous yes", "true or false", 1},
		{"listener 70000", "needs a port", 1},
		{"remote_password SECRET", `needs a "connection"`, 1},
		{"connection a; address a; topic a sideways", "in, out or both", 3},
		{"acl_file rules; per_listener_settings true", "must come before", 2},
		{"persistent_client_expiration 3", "such as 14d", 1},
		{"include_dir d/..", "must not hold the main file", 1},
		{"listener 1; include_dir d", `which listener "require_certificate" is for`, 1},
		{"listener 1; mount_point a/", "no listener can be carried over", 0},
	} {
		_, _, err := run(t, c.conf, map[string]string{"d/a.conf": "require_certificate true"})
		text := fmt.Sprint(err)
		if !strings.Contains(text, c.want) || strings.Contains(text, "SECRET") || c.line > 0 && !strings.Contains(text, fmt.Sprintf(".conf:%d:", c.line)) {
			t.Errorf("%s: got %v, want %q at line %d", c.conf, err, c.want, c.line)
		}
	}
}
