//go:build unix

package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

// Every client logs in as a user of its own: sensorN writes its topic, and carerN reads them all.
const fewestCarers = 50

// A setup is what a scenario needs of each broker.
type setup struct {
	sensors, carers int
	plain           bool // mqttguard's policy has no condition and no constraints
	tls             bool
	persistent      bool   // Mosquitto saves retained messages, as mqttguard always does
	moreConfig      string // for mqttguard
}

const plainPolicy = `entities:
  tracker:
    topics: ["bench/+/{user}"]
    owner: "{user}"
policies:
  carers:
    entities: [tracker]
`

// A program is a broker's command line and files.
type program struct {
	name    string
	argv    []string
	reduces bool
	data    string // the file or folder in which it stores
	files   func(address *net.TCPAddr, s setup) map[string]string
}

// mqttguard runs with its defaults, so it also keeps context and records activity.
func mqttguard(name, binary string) program {
	if absolute, err := filepath.Abs(binary); err == nil {
		binary = absolute
	}
	return program{
		name: name, argv: []string{binary, "serve"}, reduces: true, data: "data",
		files: func(address *net.TCPAddr, s setup) map[string]string {
			listener, policy := address.String(), bench.Policy
			if s.tls {
				listener += "\n    tls: {cert: server.pem, key: server.key}"
			}
			if s.plain {
				policy = plainPolicy
			}
			return map[string]string{
				"mqttguard.yaml":       strings.Replace(testkit.Config, "127.0.0.1:0", listener, 1) + s.moreConfig,
				"passwd":               passwords(s),
				"policies/bench.yaml":  policy,
				"policies/carers.yaml": "requesters:\n" + repeat(s.carers, "  carer%[1]d: {attributes: {role: carer}}\n"),
			}
		},
	}
}

// mosquittoConf lifts the limits that would drop or hold back messages, and turns off what costs time.
const mosquittoConf = `listener %d 127.0.0.1
password_file passwd
acl_file acl
set_tcp_nodelay true
max_queued_messages 1000000
max_inflight_messages 0
persistence %t
sys_interval 0
log_type error
log_type warning
`

func mosquitto() program {
	binary, err := exec.LookPath("mosquitto")
	if err != nil {
		binary = "/usr/sbin/mosquitto"
	}
	return program{
		name: "Mosquitto", argv: []string{binary, "-c", "mosquitto.conf"}, data: "mosquitto.db",
		files: func(address *net.TCPAddr, s setup) map[string]string {
			conf := fmt.Sprintf(mosquittoConf, address.Port, s.persistent)
			if s.tls {
				conf += "certfile server.pem\nkeyfile server.key\n"
			}
			if os.Geteuid() == 0 {
				conf += "user root\n" // Any other could not read the files.
			}
			return map[string]string{
				"mosquitto.conf": conf,
				"passwd":         passwords(s),
				// One plain rule for each user is Mosquitto's quickest check; a pattern is expanded for each message.
				"acl": repeat(s.sensors, "user sensor%[1]d\ntopic readwrite bench/+/sensor%[1]d\n") +
					repeat(s.carers, "user carer%[1]d\ntopic read bench/#\n"),
			}
		},
	}
}

func login(user string) bench.Login { return bench.Login{User: user, Password: testkit.Password(user)} }

func passwords(s setup) string {
	return testkit.Passwords(strings.Fields(repeat(s.sensors, "sensor%d ") + repeat(s.carers, "carer%d "))...)
}

// repeat formats each number below count.
func repeat(count int, format string) string {
	var text strings.Builder
	for n := range count {
		fmt.Fprintf(&text, format, n)
	}
	return text.String()
}
