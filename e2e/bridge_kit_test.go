package e2e

import (
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const bridgePolicy = `requesters:
  bob: {attributes: {role: family}}
  cloud: {kind: application}
entities:
  home: {topics: ["home/#"], owner: alice}
  heart: {topics: ["home/heart"], owner: alice}
  position: {topics: ["home/position"], owner: alice}
  setpoint: {topics: ["home/setpoint"], owner: alice}
policies:
  rounded:
    entities: [heart]
    access: [read]
    when: requester.name in ["bob", "cloud"]
    constraints:
      - round: {step: 10}
  emergency:
    entities: [position]
    when: requester.name == "bob" and sensor("home/heart") > 150
  remote_control:
    entities: [setpoint]
    access: [write]
    when: requester.name == "cloud"
    constraints:
      - clamp: {min: 15, max: 25}
  correction:
    entities: [heart]
    access: [write]
    when: requester.name == "cloud"
`

// bridgeQueues keeps Mosquitto from dropping what waits for a slow or absent client.
const bridgeQueues = "max_queued_messages 1000000\nset_tcp_nodelay true\n"

func eachBridgeProtocol(t *testing.T, test func(t *testing.T, protocol string)) {
	t.Helper()
	for _, protocol := range []string{"5", "3.1.1"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			test(t, protocol)
		})
	}
}

// bridgeConfig is a mqttguard.yaml whose upstream section ends with the given lines.
func bridgeConfig(url, protocol string, lines ...string) string {
	return testkit.Config + fmt.Sprintf("http: {address: 127.0.0.1:0}\nupstream:\n  url: %s\n  protocol: %q\n  %s\n",
		url, protocol, strings.Join(lines, "\n  "))
}

func bridgeFiles(config string) map[string]string {
	return map[string]string{
		"mqttguard.yaml":     config,
		"passwd":             testkit.Passwords("alice", "bob", "mallory"),
		"policies/home.yaml": bridgePolicy,
	}
}

// serveBridged starts mqttguard and waits until it is connected to address.
func serveBridged(t testing.TB, address, protocol string, lines ...string) *testkit.Server {
	t.Helper()
	s := testkit.Serve(t, bridgeFiles(bridgeConfig("tcp://"+address, protocol, lines...)))
	s.WaitLog("upstream connected")
	return s
}

func bridgeRemote(t testing.TB, m *testkit.MosquittoServer) *testkit.Client {
	t.Helper()
	return testkit.Connect(t, m.Address, testkit.Options{})
}

// expectBridgeSilence shows that nothing is on its way from one client to another.
func expectBridgeSilence(from, to *testkit.Client) {
	from.Publish("home/marker", "end")
	to.Expect("home/marker", "end")
}

// bridgeRetained returns what a new subscriber finds retained on a topic, or "".
func bridgeRetained(t testing.TB, address, user, topic string) string {
	t.Helper()
	c := testkit.Connect(t, address, testkit.Options{User: user, Version: testkit.MQTT311})
	defer c.Close()
	if err := c.TrySubscribe(topic, 0); err != nil {
		t.Fatal(err)
	}
	c.Unsubscribe(topic)
	if m, ok := c.Poll(100 * time.Millisecond); ok && m.Retain {
		return m.Payload
	}
	return ""
}

func awaitBridgeRetained(t testing.TB, address, user, topic, want string) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprintf("%q retained on %s", want, topic), func() bool {
		return bridgeRetained(t, address, user, topic) == want
	})
}

// awaitBridgeIdle returns when mqttguard has acknowledged all that Mosquitto sent it,
// so that an outage repeats nothing. Mosquitto needs "log_type all".
func awaitBridgeIdle(t testing.TB, m *testkit.MosquittoServer) {
	t.Helper()
	mark := fmt.Sprint("mark-", len(m.Log()))
	testkit.Connect(t, m.Address, testkit.Options{ClientID: mark}).Close()
	m.WaitLog(mark)
	sent := regexp.MustCompile(`Sending PUBLISH to mqttguard-\S+ \(d0, q1`)
	testkit.Eventually(t, "all acknowledgements", func() bool {
		log := m.Log()
		return strings.Count(log, "Received PUBACK from mqttguard-") >= len(sent.FindAllString(log, -1))
	})
}

// A bridgeLine is a network path that a test can cut while both its ends run on.
type bridgeLine struct {
	address string

	mu    sync.Mutex
	down  bool
	conns []net.Conn
	// answer copies what the target sends.
	answer func(io.Writer, io.Reader) (int64, error)
}

func newBridgeLine(t testing.TB, target string) *bridgeLine {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l := &bridgeLine{address: listener.Addr().String(), answer: io.Copy}
	t.Cleanup(func() {
		_ = listener.Close()
		l.cut()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			l.carry(near, target)
		}
	}()
	return l
}

func (l *bridgeLine) carry(near net.Conn, target string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.down {
		_ = near.Close()
		return
	}
	far, err := net.Dial("tcp", target)
	if err != nil {
		_ = near.Close()
		return
	}
	l.conns = append(l.conns, near, far)
	pass := func(to, from net.Conn, through func(io.Writer, io.Reader) (int64, error)) {
		_, _ = through(to, from)
		_ = to.Close()
	}
	go pass(far, near, io.Copy)
	go pass(near, far, l.answer)
}

// answerThrough changes what the target says on later connections.
func (l *bridgeLine) answerThrough(answer func(io.Writer, io.Reader) (int64, error)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.answer = answer
}

func (l *bridgeLine) cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		_ = conn.Close()
	}
	l.down, l.conns = true, nil
}

func (l *bridgeLine) mend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down = false
}

// outage cuts the line, runs during, and returns once s has connected again.
func (l *bridgeLine) outage(s *testkit.Server, during func()) {
	offset := len(s.Log())
	l.cut()
	s.WaitLogAfter(offset, "upstream lost")
	during()
	l.mend()
	s.WaitLogAfter(offset, "upstream connected")
}
