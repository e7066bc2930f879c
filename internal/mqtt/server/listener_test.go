package server_test

import (
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func TestAllowAnonymousForOneListener(t *testing.T) {
	for _, general := range []string{"false", "true"} {
		r := start(t, map[string]string{"mqttguard.yaml": "allow_anonymous: " + general}, "allow_anonymous: true", "allow_anonymous: false", "")
		for i, want := range []bool{true, false, general == "true"} {
			c, err := testkit.Dial(t, r.address(i), testkit.Options{})
			if (err == nil) != want {
				t.Fatalf("%s at the top, listener %d: %v", general, i, err)
			}
			if want {
				must(t, r.Reload())
				c.Subscribe("still/connected")
			}
			testkit.Connect(t, r.address(i), testkit.Options{User: "alice"})
		}
	}
}

func headerV1(from string) []byte { return []byte("PROXY TCP4 " + from + " 192.0.2.99 4000 1883\r\n") }

func headerV2(from string) []byte {
	return slices.Concat([]byte("\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x0c"), netip.MustParseAddr(from).AsSlice(), []byte{192, 0, 2, 99, 15, 160, 7, 91})
}

func TestPoliciesAndTheLoginLimitSeeTheClientBehindAProxy(t *testing.T) {
	r := start(t, map[string]string{
		"mqttguard.yaml":     "limits: {max_failed_logins: 1}",
		"policies/test.yaml": ownTopics + "policies:\n  near: {entities: [own], when: 'cidr(requester.ip, \"192.0.2.0/24\")'}\n",
	}, "trusted_proxies: 10.0.0.0/8", "trusted_proxies: 127.0.0.1")
	r.connect("alice").Retain("alice/a", "x")
	subscribe, suback := raw.Packet(0x82, []byte{0, 1}, raw.Text("#"), []byte{0}), []byte{0x90, 3, 0, 1, 0}
	bob := raw.ConnectV3(4, "bob", "")
	for _, header := range []func(string) []byte{headerV1, headerV2} {
		raw.Dial(t, r.address(1)).Exchange(slices.Concat(header("192.0.2.1"), bob, subscribe), slices.Concat(accepted, suback, raw.Packet(0x31, raw.Text("alice/a"), []byte("x"))))
		far := raw.Dial(t, r.address(1))
		far.Exchange(slices.Concat(header("198.51.100.1"), bob, subscribe), slices.Concat(accepted, suback))
		far.ExpectSilence()
	}

	wrong, refused := slices.Concat(bob[:len(bob)-1], []byte("!")), []byte{0x20, 2, 0, 5}
	raw.Dial(t, r.address(1)).Exchange(slices.Concat(headerV1("198.51.100.2"), wrong), refused)
	raw.Dial(t, r.address(1)).Exchange(slices.Concat(headerV1("198.51.100.2"), bob), refused)
	raw.Dial(t, r.address(1)).Exchange(slices.Concat(headerV1("198.51.100.3"), bob), accepted)
}

func certificateFiles(ca *testkit.CA) map[string]string {
	server := ca.Issue("server")
	return map[string]string{"cert.pem": server.Cert, "key.pem": server.Key, "ca.pem": ca.PEM}
}

func TestTheProxyHeaderComesBeforeTLSAndWebSocket(t *testing.T) {
	ca := testkit.NewCA(t)
	r := start(t, certificateFiles(ca), "trusted_proxies: 127.0.0.0/8, protocol: websocket, tls: {cert: cert.pem, key: key.pem}")
	dialer := websocket.Dialer{TLSClientConfig: ca.ClientTLS(), NetDial: func(_, address string) (net.Conn, error) {
		c := raw.Dial(t, address)
		c.Exchange(headerV2("192.0.2.1"), nil)
		return c.Conn, nil
	}}
	ws, response, err := dialer.Dial("wss://"+r.address(0), nil)
	must(t, err)
	defer response.Body.Close()
	must(t, ws.WriteMessage(websocket.BinaryMessage, raw.ConnectV3(4, "eve", "a")))
	r.waitLog(`address=192.0.2.1:4000 reason="wrong user name`)
}

func TestAWrongStartIsRefusedAtOnceAndByName(t *testing.T) {
	const unexpected, trusting = "not in this listener's trusted_proxies", "trusted_proxies: 127.0.0.1"
	files := certificateFiles(testkit.NewCA(t))
	files["mqttguard.yaml"] = "limits: {connect_timeout: 1h}"
	for _, c := range []struct {
		listener string
		first    []byte
		want     string
	}{
		{"", headerV1("192.0.2.1"), unexpected},
		{"trusted_proxies: 10.0.0.0/8", headerV2("192.0.2.1"), unexpected},
		{"protocol: websocket", headerV1("192.0.2.1"), unexpected},
		{"tls: {cert: cert.pem, key: key.pem}", headerV2("192.0.2.1"), unexpected},
		{trusting, raw.ConnectV3(4, "alice", "a"), "does not start with a PROXY header"},
		{trusting, headerV1("nowhere"), "its PROXY header is not valid"},
	} {
		r := start(t, files, c.listener)
		client := raw.Dial(t, r.address(0))
		client.Exchange(c.first, nil)
		client.ExpectClosed()
		r.waitLog(c.want)
	}
}

func TestARevokedCertificateEndsLiveConnections(t *testing.T) {
	const settings = "tls: {cert: cert.pem, key: key.pem, client_ca: ca.pem, crl: crl.pem}"
	ca := testkit.NewCA(t)
	stolen, kept := ca.Issue("alice"), ca.Issue("alice")
	files := certificateFiles(ca)
	files["crl.pem"], files["mqttguard.yaml"] = ca.Revoke(), `http: {address: "127.0.0.1:0", `+settings+"}"
	r := start(t, files, settings)
	resuming := ca.ClientTLS(stolen)
	resuming.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	revoked := testkit.Connect(t, r.address(0), testkit.Options{TLS: resuming}).Subscribe("#")
	other := testkit.Connect(t, r.address(0), testkit.Options{TLS: ca.ClientTLS(kept)}).Subscribe("#")
	browser := &http.Client{Transport: &http.Transport{TLSClientConfig: ca.ClientTLS(stolen)}}
	defer browser.CloseIdleConnections()
	served := func() bool {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodHead, "https://"+r.HTTPAddress().String()+"/healthz", nil)
		response, err := browser.Do(request)
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	}
	if !served() {
		t.Fatal("HTTP refuses a good certificate")
	}

	testkit.WriteFile(t, filepath.Join(r.dir, "crl.pem"), ca.Revoke(stolen))
	revoked.WaitClosed()
	if _, err := testkit.Dial(t, r.address(0), testkit.Options{TLS: resuming}); err == nil {
		t.Error("a revoked certificate gets in")
	}
	r.waitLog("is revoked")
	testkit.Eventually(t, "HTTP to refuse it", func() bool { return !served() })

	testkit.WriteFile(t, filepath.Join(r.dir, "crl.pem"), ca.Revoke()[:80])
	if err := r.Reload(); err == nil || !strings.Contains(err.Error(), "cut off") {
		t.Errorf("a damaged list gives %v", err)
	}
	other.Publish("alice/a", "x")
	other.Expect("alice/a", "x")
}
