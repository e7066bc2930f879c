package passwd

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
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

func TestOddLinesGiveTheLoginsThatMosquittoGives(t *testing.T) {
	line := func(user, password string) string { return strings.TrimSpace(testkit.PasswordLine(user, password)) }
	path := writeFile(t, strings.Join([]string{
		"bare", "empty:", "clear:one", "# caf\xe9", line("", "one"),
		line("twice", "one"), line("twice", "two"),
		"late:", line("late", "two"),
		line("early", "one"), "early:",
		line("do$ll$ar", "one"),
		line("noted", "one"), line("noted", "two") + ":a note",
		line(":leading", "one"), line("doubled:", "one"),
		line("cut", "one")[:60],
		strings.Replace(line("locked", "one"), ":", ":!", 1),
		line("last", "one"),
	}, "\n"))
	server := testkit.Mosquitto(t, fmt.Sprintf("allow_anonymous false\npassword_file %s\n", path))
	file := load(t, path)
	for user := range strings.FieldsSeq("bare empty clear twice late early do$ll$ar noted leading :leading doubled doubled: cut locked last") {
		for _, password := range []string{"one", "two"} {
			_, err := testkit.Dial(t, server.Address, testkit.Options{User: user, Password: password})
			if got := file.Verify(user, []byte(password)); got != (err == nil) {
				t.Errorf("%s with %q gets in: %v, but Mosquitto says %v", user, password, got, err)
			}
		}
	}
	var lines []int
	for _, warning := range file.Warnings().Sorted() {
		lines = append(lines, warning.Line)
	}
	if want := []int{1, 2, 3, 5, 6, 8, 11, 13, 17, 18}; !slices.Equal(lines, want) {
		t.Errorf("warnings on the lines %v, want %v", lines, want)
	}
}
