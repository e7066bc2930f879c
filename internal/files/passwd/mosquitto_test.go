package passwd

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

var awkwardLogins = map[string]string{"alice": "secret", "Zoë Ω": " pä$$: wörd# "}

func TestReadsWhatMosquittoWrites(t *testing.T) {
	program := testkit.Need(t, "mosquitto_passwd")
	for _, kind := range []string{"sha512", "sha512-pbkdf2"} {
		path := writeFile(t, "")
		for user, password := range awkwardLogins {
			if result := testkit.Finish(t, testkit.Command(program, "-H", kind, "-b", path, user, password)); result.Code != 0 {
				t.Fatalf("mosquitto_passwd: %+v", result)
			}
		}
		file := load(t, path)
		for user, password := range awkwardLogins {
			if !file.Verify(user, []byte(password)) || file.Verify(user, []byte(password+"x")) {
				t.Errorf("%s: %s is not told from an impostor", kind, user)
			}
		}
	}
}

func TestMosquittoReadsWhatSetWrites(t *testing.T) {
	path := filepath.Join(t.TempDir(), "passwd")
	for user, password := range awkwardLogins {
		must(t, Set(path, user, password))
	}
	server := testkit.Mosquitto(t, fmt.Sprintf("allow_anonymous false\npassword_file %s\n", path))
	for user, password := range awkwardLogins {
		testkit.Connect(t, server.Address, testkit.Options{User: user, Password: password})
		if _, err := testkit.Dial(t, server.Address, testkit.Options{User: user, Password: password + "x"}); err == nil {
			t.Errorf("%s got in with a wrong password", user)
		}
	}
}
