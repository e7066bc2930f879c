package certs

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

func openssl(t *testing.T, dir, arguments string) {
	t.Helper()
	cmd := testkit.Command(testkit.Need(t, "openssl"), strings.Fields(arguments)...)
	cmd.Dir = dir
	if result := testkit.Finish(t, cmd); result.Code != 0 {
		t.Fatalf("openssl %s: %+v", arguments, result)
	}
}

func TestLegacyCiphers(t *testing.T) {
	pair := testkit.NewCA(t).Issue("server")
	dir := testkit.Dir(t, map[string]string{"ec.pem": pair.Cert + pair.Key})
	openssl(t, dir, "req -x509 -newkey rsa:2048 -nodes -subj /CN=server -out rsa.pem -keyout rsa.key")
	files := config.TLS{Cert: filepath.Join(dir, "rsa.pem"), Key: filepath.Join(dir, "rsa.key")}
	const old, modern = tls.TLS_RSA_WITH_AES_128_CBC_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256
	for _, c := range []struct {
		legacy  bool
		offered []uint16
		want    uint16
	}{{false, []uint16{old}, 0}, {true, []uint16{old}, old}, {true, []uint16{old, modern}, modern}} {
		files.LegacyCiphers = c.legacy
		loaded, err := Load(&files)
		if err != nil {
			t.Fatal(err)
		}
		near, far := net.Pipe()
		go func() { _ = tls.Server(far, loaded).HandshakeContext(t.Context()) }()
		modem := tls.Client(near, &tls.Config{InsecureSkipVerify: true, MaxVersion: tls.VersionTLS12, CipherSuites: c.offered}) //nolint:gosec // it plays an old modem
		err = modem.HandshakeContext(t.Context())
		if got := modem.ConnectionState().CipherSuite; got != c.want {
			t.Errorf("%+v: got suite %d (error %v)", c, got, err)
		}
		_ = near.Close()
	}
	files.Cert, files.Key = filepath.Join(dir, "ec.pem"), filepath.Join(dir, "ec.pem")
	if _, err := Load(&files); err == nil || !strings.Contains(err.Error(), "RSA key") {
		t.Errorf("with an elliptic key: %v", err)
	}
}

func TestRevocationListsAsOpenSSLWritesThem(t *testing.T) {
	dir := testkit.Dir(t, map[string]string{
		"index": "", "foreign.pem": testkit.NewCA(t).Revoke(),
		"ca.cnf": "[ca]\ndefault_ca=d\n[d]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=1\ncertificate=ca.pem\nprivate_key=ca.key\n",
	})
	const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
	openssl(t, dir, request+"-subj /CN=ca -out ca.pem -keyout ca.key")
	openssl(t, dir, request+"-subj /CN=alice -out alice.pem -keyout alice.key -CA ca.pem -CAkey ca.key")
	openssl(t, dir, "ca -config ca.cnf -gencrl -out empty.pem")
	openssl(t, dir, "ca -config ca.cnf -revoke alice.pem")
	openssl(t, dir, "ca -config ca.cnf -gencrl -out version1.pem")
	openssl(t, dir, "crl -in version1.pem -outform DER -out version1.der")
	in := func(name string) string { return filepath.Join(dir, name) }
	for list, want := range map[string]string{
		"empty.pem": "alice", "version1.pem": "is revoked", "version1.der": "is revoked",
		"foreign.pem": `no list signed by "ca"`, "ca.pem": "not a certificate revocation list",
	} {
		var got string
		loaded, err := Load(&config.TLS{Cert: in("alice.pem"), Key: in("alice.key"), ClientCA: in("ca.pem"), CRL: in(list)})
		if err == nil {
			var holder Holder
			holder.Use(loaded)
			got, err = holder.Identify([]*x509.Certificate{loaded.Certificates[0].Leaf})
		}
		if got != want && (err == nil || want == "alice" || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %q (error %v), want %q", list, got, err, want)
		}
	}
}

func TestPEMAsEditorsSaveIt(t *testing.T) {
	ca := testkit.NewCA(t)
	alice, lists := ca.Issue("alice"), testkit.NewCA(t).Revoke()
	revoked := ca.Revoke(alice)
	identify := func(save func(string) string, crl string) error {
		dir := testkit.Dir(t, map[string]string{"cert": save(alice.Cert), "key": save(alice.Key), "ca": save(ca.PEM), "crl": crl})
		in := func(name string) string { return filepath.Join(dir, name) }
		loaded, err := Load(&config.TLS{Cert: in("cert"), Key: in("key"), ClientCA: in("ca"), CRL: in("crl")})
		if err != nil {
			return err
		}
		var holder Holder
		holder.Use(loaded)
		return holder.Verify([]*x509.Certificate{loaded.Certificates[0].Leaf})
	}
	for name, save := range map[string]func(string) string{
		"a mark":          func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n-----BEGIN", "\n\ufeff-----BEGIN") },
		"CRLF":            strings.NewReplacer("\n", "\r\n").Replace,
		"CR":              strings.NewReplacer("\n", "\r").Replace,
		"no last newline": strings.TrimSpace,
		"UTF-16":          func(s string) string { return "\xff\xfe" + strings.Join(strings.Split(s, ""), "\x00") + "\x00" },
		"Latin-1 above":   func(s string) string { return "f\xfcr alle\n" + s },
	} {
		if err := identify(save, save(lists+revoked)); err == nil || !strings.Contains(err.Error(), "is revoked") {
			t.Errorf("with %s: %v", name, err)
		}
	}
	for crl, want := range map[string]string{
		"": "is empty", ca.Revoke() + revoked[8:]: "cut off or damaged", ca.Revoke() + revoked[:80]: "cut off or damaged",
	} {
		if err := identify(strings.Clone, crl); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
