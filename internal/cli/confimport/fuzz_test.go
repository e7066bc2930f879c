package confimport

import (
	"errors"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/textfile"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

// mayLeadOut matches whatever could name a file outside the test's folder.
var mayLeadOut = regexp.MustCompile(`\.\.|\\|(^|[^a-z+])/`)

func FuzzImport(f *testing.F) {
	const secret = "s3cret word"
	f.Add("listener 1883 127.0.0.1\nallow_anonymous true\nmax_connections 5\nclientid_prefixes a'b\npersistent_client_expiration 2d")
	f.Add("per_listener_settings true\nlistener 1\npassword_file users\nacl_file rules\nlistener 2\nprotocol websockets\ninclude_dir more")
	f.Add("port 8883\ncertfile c\nkeyfile c\ncapath more\ncrlfile c\nrequire_certificate true\nuse_identity_as_username true")
	f.Add("connection up\naddress a:1 b\nremote_username u\nlocal_username l\ntopic a/# both 1 b/ \"\"\nbridge_cafile c")
	given := map[string]string{
		"users": testkit.Passwords("alice"), "rules": "user alice\ntopic read a", "c": "", "more/0123abcd.0": "x",
		"more/bridge.conf": "connection b\naddress b\ntopic #\nremote_username u\nremote_password " + secret,
	}
	dir := testkit.Dir(f, given)
	f.Fuzz(func(t *testing.T, conf string) {
		text, _ := textfile.Decode("", []byte(conf))
		if mayLeadOut.MatchString(text) || strings.Contains(text, secret) {
			return
		}
		t.Chdir(dir) // a relative path may be read from here
		testkit.WriteFile(t, filepath.Join(dir, "mosquitto.conf"), conf)
		files, warnings, err := Import("mosquitto.conf")
		problems, _ := errors.AsType[diag.List](err)
		if (err == nil) != (len(problems) == 0) || (err == nil) != (len(files) > 0) {
			t.Fatalf("%d files, and the error %v", len(files), err)
		}
		if said := append(warnings, problems...).Error(); strings.Contains(said, secret) {
			t.Fatalf("it quotes a password: %s", said)
		}
		if err != nil {
			return
		}
		made := map[string]string{}
		for _, file := range files {
			isPrivate := file.Name == "passwd" || strings.Contains(string(file.Content), secret) && file.Name == "mqttguard.yaml"
			if _, twice := made[file.Name]; twice || !filepath.IsLocal(file.Name) || isPrivate && file.Mode != 0o600 {
				t.Fatalf("it writes %s with mode %v", file.Name, file.Mode)
			}
			made[file.Name] = string(file.Content)
		}
		out := testkit.Dir(t, made)
		if _, err := ruleset.Load(filepath.Join(out, "policies"), eval.Options{}); err != nil {
			t.Fatal(err)
		}
		cfg, err := config.Load(filepath.Join(out, "mqttguard.yaml"))
		if err != nil { // the command asks for corrections, such as of a host's name
			return
		}
		for _, l := range cfg.Listeners {
			if cfg.AllowsAnonymous(l) && !strings.Contains(text, "allow_anonymous") && l.Address != "127.0.0.1:1883" {
				t.Fatalf("%s needs no login", l.Address)
			}
		}
	})
}
