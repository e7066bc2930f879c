package testkit

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// A MosquittoServer is a running Mosquitto.
type MosquittoServer struct {
	*Process
	Dir     string // its working folder, where relative paths in the configuration lead
	Address string // of its first listener, as host:port
}

// Mosquitto starts Mosquitto with a listener on a free port, followed by the lines
// of conf. It lets anonymous clients in unless conf has an allow_anonymous line.
func Mosquitto(t testing.TB, conf string) *MosquittoServer {
	t.Helper()
	program, port := Need(t, "mosquitto"), FreePort(t)
	conf = fmt.Sprintf("listener %d 127.0.0.1\n%s\n", port, conf)
	if !strings.Contains(conf, "allow_anonymous") {
		conf += "allow_anonymous true\n"
	}
	if os.Geteuid() == 0 {
		// As another user it could not read the test's files, and would outlive a killed test.
		conf += "user root\n"
	}
	const name = "mosquitto.conf"
	m := &MosquittoServer{Dir: Dir(t, map[string]string{name: conf}), Address: loopback(port)}
	m.Process = Start(t, m.Dir, nil, program, "-c", filepath.Join(m.Dir, name))
	m.WaitListening(m.Address)
	return m
}

// Restart stops Mosquitto if it still runs, and starts it on the same files and port.
func (m *MosquittoServer) Restart() {
	m.t.Helper()
	m.Process.Restart()
	m.WaitListening(m.Address)
}
