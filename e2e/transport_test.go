package e2e

import (
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/crypto/argon2"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

const transportPolicy = `
entities:
  home: {topics: ["home/{user}/#"], owner: "{user}"}
policies:
  rounded_for_bob:
    entities: [home]
    when: requester.name == "bob"
    constraints: [{keep: [bpm]}, {round: {field: bpm, step: 10}}]
`

var transportVersions = []testkit.Version{testkit.MQTT31, testkit.MQTT311, testkit.MQTT5}

// A transportServer listens in every way.
type transportServer struct {
	*testkit.Server
	ca                        *testkit.CA
	tcp, tls, ws, wss, mutual string
}

func newTransportServer(t *testing.T) transportServer {
	s := transportServer{ca: testkit.NewCA(t)}
	for _, address := range []*string{&s.tcp, &s.tls, &s.ws, &s.wss, &s.mutual} {
		*address = testkit.FreeAddress(t)
	}
	server := s.ca.Issue("server")
	s.Server = testkit.Serve(t, map[string]string{
		"mqttguard.yaml": fmt.Sprintf(`
listeners:
  - {address: %q}
  - {address: %q, tls: {cert: server.pem, key: server.key}}
  - {address: %q, protocol: websocket}
  - {address: %q, protocol: websocket, tls: {cert: server.pem, key: server.key}}
  - {address: %q, tls: {cert: server.pem, key: server.key, client_ca: ca.pem}}
password_file: passwd
policies: policies
`, s.tcp, s.tls, s.ws, s.wss, s.mutual),
		"passwd": testkit.Passwords("alice", "bob"), "policies/home.yaml": transportPolicy,
		"server.pem": server.Cert, "server.key": server.Key, "ca.pem": s.ca.PEM,
	})
	return s
}

func TestEveryVersionAndQoSOverEveryTransport(t *testing.T) {
	t.Parallel()
	s := newTransportServer(t)
	// Larger than a TLS record and a WebSocket buffer.
	exact := `{"bpm":87.5,"trace":"` + strings.Repeat("~", 70_000) + `"}`
	for _, transport := range []struct {
		name, address string
		tls           *tls.Config
		webSocket     bool
	}{
		{"tcp", s.tcp, nil, false},
		{"tls", s.tls, s.ca.ClientTLS(), false},
		{"ws", s.ws, nil, true},
		{"wss", s.wss, s.ca.ClientTLS(), true},
	} {
		for _, version := range transportVersions {
			t.Run(transport.name+"/"+string(version), func(t *testing.T) {
				connect := func(user string) *testkit.Client {
					return testkit.Connect(t, transport.address, testkit.Options{User: user, Version: version, TLS: transport.tls, WebSocket: transport.webSocket})
				}
				topic := "home/alice/" + t.Name()
				alice, bob := connect("alice").Subscribe(topic), connect("bob").Subscribe(topic)
				for qos := range byte(3) {
					if err := alice.Send(testkit.Message{Topic: topic, Payload: exact, QoS: qos}); err != nil {
						t.Fatal(err)
					}
					own, shared := alice.Expect(topic, exact), bob.Expect(topic, `{"bpm":90}`)
					if own.QoS != qos || shared.QoS != qos {
						t.Errorf("sent at QoS %d, received at %d and %d", qos, own.QoS, shared.QoS)
					}
				}
			})
		}
	}
}

func TestMosquittoClientsSpeakEveryVersionAndQoS(t *testing.T) {
	t.Parallel()
	pub, sub := testkit.Need(t, "mosquitto_pub"), testkit.Need(t, "mosquitto_sub")
	s := newTransportServer(t)
	for address, transport := range map[string][]string{s.tcp: nil, s.tls: {"--cafile", filepath.Join(s.Dir, "ca.pem")}} {
		host, port, _ := net.SplitHostPort(address)
		for _, version := range transportVersions {
			for qos := range 3 {
				topic := fmt.Sprintf("home/alice/%s/%s/%d", port, version, qos)
				run := func(program, user string, more ...string) testkit.Result {
					args := []string{"-h", host, "-p", port, "-V", string(version), "-q", strconv.Itoa(qos), "-u", user, "-P", testkit.Password(user), "-t", topic}
					return testkit.Finish(t, testkit.Command(program, append(append(args, transport...), more...)...))
				}
				sent := run(pub, "alice", "-r", "-m", `{"bpm":87.5,"serial":7}`)
				got := run(sub, "bob", "-C", "1", "-F", "%q %p")
				if want := fmt.Sprintf("%d {\"bpm\":90}\n", qos); sent != (testkit.Result{}) || got.Stdout != want {
					t.Errorf("%s: mosquitto_pub %+v, mosquitto_sub %+v", topic, sent, got)
				}
			}
		}
	}
}

func TestPasswordLogins(t *testing.T) {
	t.Parallel()
	passwd := filepath.Join(testkit.Dir(t, map[string]string{"passwd": ""}), "passwd")
	for user, hash := range map[string]string{"six": "sha512", "seven": "sha512-pbkdf2"} {
		made := testkit.Finish(t, testkit.Command(testkit.Need(t, "mosquitto_passwd"), "-H", hash, "-b", passwd, user, "pass wörd"))
		if made.Code != 0 {
			t.Fatalf("mosquitto_passwd: %+v", made)
		}
	}
	lines, err := os.ReadFile(passwd)
	if err != nil {
		t.Fatal(err)
	}
	s := testkit.Serve(t, map[string]string{"passwd": string(lines) + transportArgon2("argon", "pass wörd"), "policies/home.yaml": transportPolicy})

	for _, version := range transportVersions {
		for _, user := range []string{"six", "seven", "argon"} {
			c := testkit.Connect(t, s.Address, testkit.Options{User: user, Password: "pass wörd", Version: version}).Subscribe("#")
			c.Publish("home/"+user+"/door", "open")
			c.Expect("home/"+user+"/door", "open")
			c.Close()
			transportExpectRefusal(t, s.Address, testkit.Options{User: user, Password: "pass word", Version: version})
		}
		transportExpectRefusal(t, s.Address, testkit.Options{User: "nobody", Password: "pass wörd", Version: version})
	}
	if strings.Contains(s.Log(), "pass w") {
		t.Error("the log holds a password")
	}
}

// transportArgon2 returns a line as Mosquitto 2.1 can write it. Debian's is older.
func transportArgon2(user, password string) string {
	const passes, kibibytes = 2, 1024
	salt, encode := []byte("sixteen byte nut"), base64.RawStdEncoding.EncodeToString
	hash := argon2.IDKey([]byte(password), salt, passes, kibibytes, 1, 32)
	return fmt.Sprintf("%s:$argon2id$v=19$m=%d,t=%d,p=1$%s$%s\n", user, kibibytes, passes, encode(salt), encode(hash))
}

func TestCertificateLogins(t *testing.T) {
	t.Parallel()
	s := newTransportServer(t)
	for _, version := range transportVersions {
		as := func(commonName string) testkit.Options {
			return testkit.Options{Version: version, TLS: s.ca.ClientTLS(s.ca.Issue(commonName))}
		}
		// Carol is in no password file: the certificate alone names her.
		carol, bob := testkit.Connect(t, s.mutual, as("carol")).Subscribe("#"), testkit.Connect(t, s.mutual, as("bob")).Subscribe("#")
		carol.Publish("home/carol/heart", `{"bpm":87.5}`)
		carol.Expect("home/carol/heart", `{"bpm":87.5}`)
		bob.Expect("home/carol/heart", `{"bpm":90}`)

		// A user name beside the certificate does not make its holder that user.
		claim := as("bob")
		claim.User, claim.Password = "carol", "anything"
		if claimant, err := testkit.Dial(t, s.mutual, claim); err == nil {
			claimant.Subscribe("#")
			carol.Publish("home/carol/heart", `{"bpm":61}`)
			claimant.Expect("home/carol/heart", `{"bpm":60}`)
		}

		for name, o := range map[string]testkit.Options{
			"no certificate":      {Version: version, User: "alice", TLS: s.ca.ClientTLS()},
			"another authority's": {Version: version, TLS: s.ca.ClientTLS(testkit.NewCA(t).Issue("carol"))},
			"no common name":      as(""),
		} {
			if _, err := testkit.Dial(t, s.mutual, o); err == nil {
				t.Errorf("MQTT %s: let in with %s", version, name)
			}
		}
		// Without client_ca a certificate is no login.
		transportExpectRefusal(t, s.tls, as("carol"))
	}
}

func TestDefaultsAreSafe(t *testing.T) {
	t.Parallel()
	cfg, err := config.Load(filepath.Join(testkit.Dir(t, map[string]string{"mqttguard.yaml": ""}), "mqttguard.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	if len(cfg.Listeners) != 1 || cfg.Listeners[0].Address != "127.0.0.1:1883" || cfg.HTTP != nil {
		t.Errorf("an empty configuration listens on %+v and %+v", cfg.Listeners, cfg.HTTP)
	}

	s := testkit.Serve(t, map[string]string{"passwd": testkit.Passwords("alice"), "policies/empty.yaml": ""})
	for _, version := range transportVersions {
		transportExpectRefusal(t, s.Address, testkit.Options{Version: version})
	}
	// An empty policy set shares nothing, not even with the sender.
	alice := s.Connect("alice").Subscribe("#", "$SYS/#")
	if err := alice.Send(testkit.Message{Topic: "home/alice/door", Payload: "open", QoS: 1, Retain: true}); err == nil {
		t.Error("a write without an entity was accepted")
	}
	s.WaitLog("msg=denied", "alice", "home/alice/door")
	s.WriteFile("policies/home.yaml", transportPolicy)
	s.Reload()
	alice.Subscribe("home/#").Publish("home/alice/window", "shut")
	alice.Expect("home/alice/window", "shut")
}

func TestAnonymousClientsOwnNothing(t *testing.T) {
	t.Parallel()
	s := testkit.Serve(t, map[string]string{
		"mqttguard.yaml":     testkit.Config + "allow_anonymous: true\n",
		"passwd":             testkit.Passwords("alice"),
		"policies/home.yaml": transportPolicy,
		"policies/news.yaml": "entities:\n  news: {topics: [news], owner: alice}\npolicies:\n  public: {entities: [news]}\n",
	})
	anonymous, alice := s.Connect("").Subscribe("#"), s.Connect("alice")
	for _, topic := range []string{"home//door", "home/alice/door", "news"} {
		if err := anonymous.Send(testkit.Message{Topic: topic, Payload: "open", QoS: 1}); err == nil {
			t.Errorf("an anonymous client wrote %s", topic)
		}
	}
	alice.Publish("home/alice/door", "open")
	alice.Publish("news", "none")
	anonymous.Expect("news", "none")
	// Allowing clients without a name does not excuse a wrong password.
	transportExpectRefusal(t, s.Address, testkit.Options{User: "alice", Password: "wrong"})
}

// transportExpectRefusal expects a CONNACK that says no, as opposed to a broken connection.
func transportExpectRefusal(t *testing.T, address string, o testkit.Options) {
	t.Helper()
	_, err := testkit.Dial(t, address, o)
	if !regexp.MustCompile(`0x8[67]|not Authorized|bad user name or password`).MatchString(fmt.Sprint(err)) {
		t.Errorf("MQTT %s login as %q: got %v, want a refusal", o.Version, o.User, err)
	}
}
