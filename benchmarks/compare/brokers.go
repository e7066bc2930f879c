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
const carers = 50

// A program is a broker's command line and files.
type program struct {
	name    string
	argv    []string
	reduces bool
	files   func(address *net.TCPAddr, sensors int) map[string]string
}

// mqttguard runs with its defaults, so it also keeps context and records activity.
func mqttguard(binary, moreConfig string) program {
	if absolute, err := filepath.Abs(binary); err == nil {
		binary = absolute
	}
	return program{
		name: "mqttguard", argv: []string{binary, "serve"}, reduces: true,
		files: func(address *net.TCPAddr, sensors int) map[string]string {
			return map[string]string{
				"mqttguard.yaml":       strings.Replace(testkit.Config, "127.0.0.1:0", address.String(), 1) + moreConfig,
				"passwd":               passwords(sensors),
				"policies/bench.yaml":  bench.Policy,
				"policies/carers.yaml": "requesters:\n" + repeat(carers, "  carer%[1]d: {attributes: {role: carer}}\n"),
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
persistence false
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
		name: "Mosquitto", argv: []string{binary, "-c", "mosquitto.conf"},
		files: func(address *net.TCPAddr, sensors int) map[string]string {
			conf := fmt.Sprintf(mosquittoConf, address.Port)
			if os.Geteuid() == 0 {
				conf += "user root\n" // Any other could not read the files.
			}
			return map[string]string{
				"mosquitto.conf": conf,
				"passwd":         passwords(sensors),
				// One plain rule for each user is Mosquitto's quickest check; a pattern is expanded for each message.
				"acl": repeat(sensors, "user sensor%[1]d\ntopic readwrite bench/+/sensor%[1]d\n") +
					repeat(carers, "user carer%[1]d\ntopic read bench/#\n"),
			}
		},
	}
}

func login(user string) bench.Login { return bench.Login{User: user, Password: testkit.Password(user)} }

func passwords(sensors int) string {
	return testkit.Passwords(strings.Fields(repeat(sensors, "sensor%d ") + repeat(carers, "carer%d "))...)
}

// repeat formats each number below count.
func repeat(count int, format string) string {
	var text strings.Builder
	for n := range count {
		fmt.Fprintf(&text, format, n)
	}
	return text.String()
}
