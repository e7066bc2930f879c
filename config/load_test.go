package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := parse("mqttguard.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

const everything = `
listeners:
  - address: 127.0.0.1:1883
  - address: :8883
    tls: {cert: server.pem, key: server.key, client_ca: ca.pem}
  - {address: ":9001", protocol: WebSocket}
password_file: passwd
allow_anonymous: true
secret_file: ../secret
timezone: Europe/Berlin
http: {address: "[::1]:8080"}
limits:
  max_packet_size: 1.5 MiB
  max_queued_bytes: 500kB
  max_retained_bytes: 1_000_000
  max_keepalive: 5m
activity: {retention: 7d, max_bytes: 1GiB, file: activity.jsonl}
upstream:
  url: [mqtts://one.example, "wss://two.example:8443/mqtt"]
  protocol: 3.1.1
  username: 007
  password: ${UPSTREAM_PASSWORD}
  client_id: edge
  as: cloud
  tls: {ca: upstream.pem}
  topics: [{filter: "a/#"}, {filter: b, direction: in, qos: 0}]
influxdb:
  url: http://127.0.0.1:8086/
  token: abc
  bucket: sensors
  sources:
    outdoor: {query: 'SELECT last("temp") FROM "weather"'}
`

func TestEveryKindOfValue(t *testing.T) {
	t.Setenv("UPSTREAM_PASSWORD", "secret")
	etc := func(name string) string { return filepath.Join("etc", name) }
	want := Default()
	want.Listeners = []Listener{
		{Address: "127.0.0.1:1883", Protocol: "tcp"},
		{Address: ":8883", Protocol: "tcp", TLS: &TLS{Cert: etc("server.pem"), Key: etc("server.key"), ClientCA: etc("ca.pem")}},
		{Address: ":9001", Protocol: "websocket"},
	}
	want.PasswordFile, want.Policies, want.DataDir, want.SecretFile = etc("passwd"), etc("policies"), etc("data"), "secret"
	want.AllowAnonymous, want.Timezone, want.HTTP = true, "Europe/Berlin", &HTTP{Address: "[::1]:8080", Metrics: "open"}
	want.Limits.MaxPacketSize, want.Limits.MaxQueuedBytes = 1_572_864, 500_000
	want.Limits.MaxRetainedBytes, want.Limits.MaxKeepalive = 1_000_000, 300
	want.Activity = Activity{Retention: 168 * time.Hour, MaxBytes: 1 << 30, File: etc("activity.jsonl")}
	want.Upstream = &Upstream{
		URL:      []string{"tls://one.example:8883", "wss://two.example:8443/mqtt"},
		Protocol: "3.1.1", Username: "007", Password: "secret", ClientID: "edge", As: "cloud",
		TLS:    &UpstreamTLS{CA: etc("upstream.pem")},
		Topics: []UpstreamTopic{{Filter: "a/#", Direction: "both", QoS: 1}, {Filter: "b", Direction: "in"}},
	}
	want.InfluxDB = &InfluxDB{
		URL: "http://127.0.0.1:8086", Token: "abc", Bucket: "sensors",
		Sources: map[string]Source{"outdoor": {`SELECT last("temp") FROM "weather"`, 30 * time.Second}},
	}

	for name, text := range map[string]string{
		"clean":         everything,
		"from Windows":  "\ufeff" + strings.ReplaceAll(everything, "\n", "\r\n"),
		"two documents": strings.Replace(everything, "limits:", "---\nlimits:", 1),
	} {
		got, err := parse(etc("mqttguard.yaml"), []byte(text))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
		if zone := got.Location().String(); zone != "Europe/Berlin" {
			t.Errorf("%s: the zone is %s", name, zone)
		}
	}
}

func TestDefaults(t *testing.T) {
	if diff := cmp.Diff(Default(), mustParse(t, "# nothing\n")); diff != "" {
		t.Error(diff)
	}
	want := &Upstream{URL: []string{"tcp://[::1]:1883"}, Protocol: "5", Topics: []UpstreamTopic{{Filter: "#", Direction: "both", QoS: 1}}}
	if diff := cmp.Diff(want, mustParse(t, "upstream:\n  url: tcp://[::1]").Upstream); diff != "" {
		t.Error(diff)
	}
}

func TestEnvironmentValuesStayText(t *testing.T) {
	const hostile = "x\"\nallow_anonymous: true # ${OTHER} $${ *a {b"
	t.Setenv("HOSTILE", hostile)
	t.Setenv("PORT", "1999")
	t.Setenv("SIZE", "2KiB")
	c := mustParse(t, `
listeners: {address: "127.0.0.1:${PORT}"}
limits:
  max_packet_size: ${SIZE}
upstream:
  url: tcp://broker
  username: &name ${HOSTILE}
  password: *name
  client_id: $PORT $$ $${PORT}
`)
	got := []string{c.Listeners[0].Address, fmt.Sprint(c.Limits.MaxPacketSize), c.Upstream.Username, c.Upstream.Password, c.Upstream.ClientID}
	if diff := cmp.Diff([]string{"127.0.0.1:1999", "2048", hostile, hostile, "$PORT $$ ${PORT}"}, got); diff != "" || c.AllowAnonymous {
		t.Errorf("anonymous clients: %v\n%s", c.AllowAnonymous, diff)
	}
}

func TestEachMistakeIsOneProblem(t *testing.T) {
	t.Setenv("EMPTY", "")
	const up, db = "upstream:\n  url: tcp://a\n  ", "influxdb:\n  url: http://a\n  "
	for text, want := range map[string]string{
		"pasword_file: a":                             `1:1 did you mean "password_file"`,
		"listener 1883":                               `1:1 "key: value"`,
		"policies: a\n---\npolicies: b":               `3:1 defined twice`,
		"policies: ~/a":                               `1:11 ${HOME}`,
		"policies: ${UNSET_IN_TEST}":                  `1:11 UNSET_IN_TEST, which is not set`,
		"policies: ${A:-b}":                           `1:11 not of the form`,
		"timezone: Berlin":                            `1:11 Europe/Berlin`,
		"allow_anonymous: maybe":                      `1:18 true or false`,
		"listeners:":                                  `1:11 is empty`,
		"listeners: []":                               `1:12 is empty`,
		"listeners: [1883]":                           `1:13 "key: value"`,
		"listeners: {protocol: tcp}":                  `1:12 needs "address"`,
		"listeners: {address: 1883}":                  `1:22 HOST:PORT`,
		"listeners: {address: 'tcp://a'}":             `1:22 HOST:PORT`,
		"listeners: {address: 'a:65536'}":             `1:22 port from 0`,
		"listeners: {address: 'a:1', protocol: ws}":   `1:39 tcp or websocket`,
		"http: {address: '127.0.0.1:1883'}":           `1:17 used twice`,
		"http: {address: 'a:1', tls: {}}":             `1:29 needs "cert" and "key"`,
		"limits: {max_packet_size: 1GiB}":             `1:27 from 1 to 268435456`,
		"limits: {max_queued_bytes: 5M}":              `1:28 64MiB`,
		"limits: {max_queued_bytes: 9999999999TiB}":   `1:28 64MiB`,
		"limits: {max_connections: 0}":                `1:27 more than 0`,
		"limits: {max_keepalive: 500ms}":              `1:25 whole number of seconds`,
		"limits: {max_topic_levels: 65}":              `1:28 from 1 to 64`,
		"limits: {connect_timeout: 10}":               `1:27 with its unit`,
		"upstream: {as: cloud}":                       `1:11 needs "url"`,
		"upstream: {url: []}":                         `1:17 is empty`,
		"upstream: {url: 'broker:1883'}":              `1:17 such as tcp://`,
		"upstream: {url: 'http://a'}":                 `1:17 must start with tcp://`,
		"upstream: {url: ['tcp://a', 'tcp://a:0']}":   `1:29 port from 1`,
		up + "as: ${EMPTY}":                           `3:7 is empty`,
		up + "tls: {}":                                `2:8 not encrypted`,
		up + "protocol: 4":                            `3:13 unknown value`,
		up + "sync: true":                             `3:9 needs "secret_file"`,
		up + "topics: []":                             `3:11 is empty`,
		up + "topics: {filter: '', local_prefix: a}":  `3:20 is not valid`,
		up + "topics: {filter: a, local_prefix: +/}":  `3:37 is not valid`,
		up + "topics: {filter: +, remote_prefix: a}":  `3:38 end the prefix with "/"`,
		up + "topics: {filter: a#}":                   `3:20 whole level`,
		up + "topics: {filter: a, qos: 3}":            `3:28 from 0 to 2`,
		"upstream: {url: 'tls://a', tls: {cert: a}}":  `1:33 needs "key"`,
		db + "org: a":                                 `2:3 needs "bucket"`,
		db + "database: a\n  token: b":                `4:10 InfluxDB 2 and 3`,
		db + "bucket: a\n  sources: {b: {every: 1m}}": `4:16 needs "query"`,
	} {
		_, err := parse("mqttguard.yaml", []byte(text))
		problems, _ := errors.AsType[diag.List](err)
		pos, part, _ := strings.Cut(want, " ")
		if len(problems) != 1 || problems[0].Pos.String() != "mqttguard.yaml:"+pos || !strings.Contains(problems[0].Message, part) {
			t.Errorf("%q: want %s, got:\n%v", text, want, err)
		}
	}
}

func TestErrorsShowNoSecret(t *testing.T) {
	t.Setenv("HIDDEN", "SECRET")
	for _, text := range []string{
		"upstream: {password: SECRET, url: 1}",
		"upstream: {url: 1, pasword: SECRET}",
		"upstream: {url: 1, password: a,SECRET}",
		"upstream: {url: 1, password SECRET}",
		"upstream: {url: 1, password:SECRET}",
		"upstream: {url: 1, password=SECRET}",
		`{"upstream": {"url": 1, "password": "SECRET"}}`,
		"upstream:\n  pass: SECRET",
		"upstream:\n  password SECRET\n  url: a",
		"upstream:\n  url: a\n  password = SECRET\n",
		"upstream:\n\tpassword: SECRET",
		"upstream:\n  password: \"SECRET",
		"upstream:\n  password: *SECRET",
		"upstream:\n  password: !SECRET",
		"upstream:\n  password: @SECRET",
		"upstream:\n  password: SECRET: x",
		"upstream:\n  password: SECRET${",
		"upstream:\n  password:\n    - SECRET",
		"upstream:\n  password: a\n  password: SECRET",
		"upstream:\n  username: a password: SECRET",
		"upstream:\n  url: 1 # was SECRET",
		"upstream:\n  url: tcp://guard:SECRET@broker",
		"upstream:\n  url: guard:SECRET@broker",
		"upstream:\n  url:\n    - tcp://SECRET@broker",
		"upstream:\n  url: tcp://guard:${HIDDEN}@broker",
		"upstream:\n  protocol: ${HIDDEN}",
		"influxdb:\n  url: ftp://a?p=SECRET",
		"influxdb:\n  database: a\n  token:\n    SECRET",
		"influxdb:\n  database: a\n  token: SECRET",
	} {
		_, err := parse("mqttguard.yaml", []byte(text))
		if err == nil || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q:\n%v", text, err)
		}
	}
}

func TestHarmlessLinesAreShownWhole(t *testing.T) {
	for _, line := range []string{
		`listeners: [{address: "a:1", tls: {cert: a.pem}}]`,
		`password_file: ${UNSET_IN_TEST}`,
		`influxdb: {url: "http://a", bucket: b, sources: {outdoor: {query: q, every: 0}}}`,
	} {
		if _, err := parse("mqttguard.yaml", []byte(line)); err == nil || !strings.Contains(err.Error(), line) {
			t.Errorf("%q:\n%v", line, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(everything))
	f.Add([]byte("listeners:\nupstream: {url: , topics: }\ninfluxdb: {sources: {a: }}"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		c, err := parse("mqttguard.yaml", raw)
		if err == nil && (len(c.Listeners) == 0 || c.Limits.MaxPacketSize < 1) || err != nil && err.Error() == "" {
			t.Errorf("got %+v and %v", c, err)
		}
	})
}
