package testkit

import (
	"maps"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// Config is the mqttguard.yaml that Serve uses unless it is given one. Append to it for more.
const Config = `listeners:
  - address: 127.0.0.1:0
password_file: passwd
policies: policies
data_dir: data
`

const configFile = "mqttguard.yaml"

// A Server is a running "mqttguard serve". A data race or a panic in it fails the test.
type Server struct {
	*Process
	Dir     string // holds its files
	Address string // of its first MQTT listener, as host:port
	HTTP    string // of the console, as host:port; empty if it has none

	listeners map[string]string
}

// Serve writes the files to a new folder, starts mqttguard there and waits until
// it is ready. Each "127.0.0.1:0" in mqttguard.yaml becomes a free port, which
// the server keeps across a Restart. Env holds NAME=VALUE pairs.
//
//	s := testkit.Serve(t, map[string]string{
//		"passwd":             testkit.Passwords("alice", "bob"),
//		"policies/test.yaml": policy,
//	})
//	bob := s.Connect("bob")
func Serve(t testing.TB, files map[string]string, env ...string) *Server {
	t.Helper()
	all := map[string]string{configFile: Config}
	maps.Copy(all, files)
	all[configFile] = assignPorts(t, all[configFile])
	s := &Server{Dir: Dir(t, all), listeners: map[string]string{}}
	s.Process = Start(t, s.Dir, env, Binary(t), "serve")
	s.WaitLog("msg=ready")
	for _, match := range listening.FindAllStringSubmatch(s.Log(), -1) {
		address, protocol := match[1], match[2]
		if s.listeners[protocol] == "" {
			s.listeners[protocol] = address
		}
		if s.Address == "" && !strings.HasPrefix(protocol, "http") {
			s.Address = address
		}
	}
	s.HTTP = s.listeners["http"]
	return s
}

var (
	anyPort   = regexp.MustCompile(`127\.0\.0\.1:0\b`)
	listening = regexp.MustCompile(`msg=listening address=(\S+) protocol=(\S+)`)
)

func assignPorts(t testing.TB, config string) string {
	t.Helper()
	return anyPort.ReplaceAllStringFunc(config, func(string) string { return FreeAddress(t) })
}

// Listener returns the address of the first listener for "tcp", "tls" or "websocket".
func (s *Server) Listener(protocol string) string {
	s.t.Helper()
	address, ok := s.listeners[protocol]
	if !ok {
		s.t.Fatalf("mqttguard has no %s listener", protocol)
	}
	return address
}

// Connect logs in over MQTT 5 as a user from Passwords.
func (s *Server) Connect(user string) *Client {
	s.t.Helper()
	return Connect(s.t, s.Address, Options{User: user})
}

// WriteFile replaces one of the server's files.
func (s *Server) WriteFile(name, content string) {
	s.t.Helper()
	WriteFile(s.t, filepath.Join(s.Dir, name), content)
}

// Reload sends SIGHUP and returns once the files, as they are now, are in force.
func (s *Server) Reload() {
	s.t.Helper()
	// The first line may be from a reload that the file watcher began before the last change.
	for range 2 {
		offset := len(s.Log())
		s.Signal(syscall.SIGHUP)
		s.WaitLogAfter(offset, "msg=reloaded")
	}
}

// Stop ends the server with SIGTERM, and fails the test unless it exits cleanly.
func (s *Server) Stop() {
	s.t.Helper()
	if !s.Running() {
		return
	}
	if code := s.Process.Stop(); code != 0 {
		s.t.Fatalf("mqttguard exited with code %d after SIGTERM", code)
	}
}

// Restart stops the server if it still runs, and starts it on the same files and ports.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	s.Process.Restart()
	s.WaitLog("msg=ready")
}
