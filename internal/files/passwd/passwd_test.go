package passwd

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
)

// argon2Vector is the Argon2 reference implementation's hash of "password".
const argon2Vector = "$argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4"

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "passwd")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func load(t *testing.T, path string) *File {
	t.Helper()
	file, err := Load(path)
	must(t, err)
	return file
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestVerify(t *testing.T) {
	file := load(t, writeFile(t, "alice:"+argon2Vector))
	for _, c := range []struct {
		user, password string
		want           bool
	}{
		{"alice", "password", true},
		{"alice", "Password", false},
		{"alice", "", false},
		{"alice", argon2Vector, false},
		{"Alice", "password", false}, // checked against alice's hash as a decoy
		{"", "password", false},
	} {
		if got := file.Verify(c.user, []byte(c.password)); got != c.want {
			t.Errorf("Verify(%q, %q) = %v", c.user, c.password, got)
		}
	}
}

func TestNoUsers(t *testing.T) {
	for _, file := range []*File{nil, load(t, writeFile(t, "# no one\n"))} {
		if file.Verify("", nil) || file.Stamp("") != "" || file.Len() != 0 {
			t.Errorf("%v has a user", file)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	clean := "# users\n\nZoë Ω:" + argon2Vector + "\n"
	utf16LE := "\xff\xfe"
	for _, unit := range utf16.Encode([]rune(clean)) {
		utf16LE += string([]byte{byte(unit), byte(unit >> 8)})
	}
	for name, content := range map[string]string{
		"byte-order mark": "\ufeff" + clean,
		"UTF-16":          utf16LE,
		"CRLF":            strings.ReplaceAll(clean, "\n", "\r\n"),
		"blanks":          "  # users\n \t\n Zoë Ω : " + argon2Vector + " \t",
	} {
		if file := load(t, writeFile(t, content)); file.Len() != 1 || !file.Verify("Zoë Ω", []byte("password")) {
			t.Errorf("%s: the user cannot log in", name)
		}
	}
}

func TestMalformedLinesAreWarningsThatShowNoSecret(t *testing.T) {
	const salt = "SECRETSECRETSECR"
	sum := strings.Repeat("SECRET", 14) + "AA=="
	argon2 := func(costs string) string { return "bob:$argon2id$v=19$" + costs + "$" + salt + "$" + sum[:44] }
	for _, c := range []struct {
		line   string
		column int
		want   string
	}{
		{"SECRET", 1, "expected NAME:HASH"},
		{"$7$101$" + salt + "$" + sum + ":bob", 1, "look like"},
		{":SECRET", 1, "name is empty"},
		{"alice:SECRET", 7, "not hashed"},
		{"bob:SECRET:SECRET", 5, "not hashed"},
		{"aa:bb:$7$1$SECRET", 7, "not of the form"},
		{"bob:", 5, "missing"},
		{"böb:SECRET", 5, "not hashed"},
		{"bob:$2y$10$SECRET", 5, "not hashed"},
		{"bob:$6$rounds=5000$" + salt + "$" + sum, 5, "$6$SALT$HASH"},
		{"bob:$6$$" + sum, 5, "salt"},
		{"bob:$7$101$" + salt + "$", 5, "cut off"},
		{"bob:$7$101$" + salt + "$" + sum[:40], 5, "cut off"},
		{"bob:$7$0$" + salt + "$" + sum, 5, "rounds"},
		{"bob:$7$1000001$" + salt + "$" + sum, 5, "rounds"},
		{argon2("m=4194304,t=1,p=1"), 5, "at most"},
		{argon2("m=256,t=0,p=1"), 5, "at most"},
		{argon2("m=4096,t=1,p=256"), 5, "at most"},
		{argon2("m=256,t=1,p=1,SECRET"), 5, "not of the form"},
		{"b\xe9b:" + argon2Vector, 1, "UTF-8"},
	} {
		file := load(t, writeFile(t, "alice:"+argon2Vector+"\n"+c.line+"\n"))
		problems := file.Warnings()
		err := error(problems)
		if file.Len() != 1 || file.Stamp("alice") == "" || len(problems) != 1 {
			t.Errorf("%s: got %v, want one problem", c.line, err)
			continue
		}
		if p := problems[0]; p.Line != 2 || p.Column != c.column || !strings.Contains(p.Message, c.want) {
			t.Errorf("%s: got %v, want %q at 2:%d", c.line, err, c.want, c.column)
		}
		if _, shown, _ := strings.Cut(err.Error(), "passwd:"); strings.Contains(shown, "SECRET") {
			t.Errorf("%s: the error shows a secret: %v", c.line, err)
		}
	}
}

func TestAllProblemsAtOnce(t *testing.T) {
	if problems := load(t, writeFile(t, "a:x\nb\nc:\n")).Warnings(); len(problems) != 3 {
		t.Errorf("got %v, want three problems", problems)
	}
}

func TestAFileThatIsNotTextIsAnError(t *testing.T) {
	if _, err := Load(writeFile(t, "alice:\x00\x00\x00")); err == nil {
		t.Error("it loads")
	}
}

func TestNamesWithColons(t *testing.T) {
	const device = "a4:cf:12:00:00:01"
	path := writeFile(t, "# f\xfcr Ger\xe4te\n")
	must(t, Set(path, device, "one"))
	must(t, Set(path, "a4", "two"))
	if file := load(t, path); !file.Verify(device, []byte("one")) || file.Verify("a4", []byte("one")) || len(file.Warnings()) > 0 {
		t.Error("the names are not kept apart")
	}
	must(t, Delete(path, device))
	if got := content(t, path); got != "# f\xfcr Ger\xe4te\na4:NEW\n" {
		t.Errorf("the file holds %q", got)
	}
}

func TestTheHashesOfHomeAssistant(t *testing.T) {
	// Made with Python's hashlib.pbkdf2_hmac.
	file := load(t, writeFile(t, "addons:PBKDF2$sha512$1000$8PHy8/T19vf4+fr7/P3+/w==$7JpjqKnxCfKupr7RXyhBzOyaiDby3r66zVaV0PpzTHeAv/Rhegfu5r6FVr4bD7pDGkeRerZdnt6Zcqjq6quNSw=="))
	if !file.Verify("addons", []byte("password")) || file.Verify("addons", []byte("passwore")) {
		t.Error("the user is not told from an impostor")
	}
}

func FuzzParse(f *testing.F) {
	f.Add("alice:" + argon2Vector + "\n# comment\nbob:$7$1$AAAAAAAAAAAAAAAA$\n")
	f.Fuzz(func(t *testing.T, text string) {
		file := parse("passwd", text)
		for name, i := range file.users {
			if CheckName(name) != nil || len(file.accounts[i].hash.sum) < minArgon2Bytes {
				t.Errorf("%q became an account", name)
			}
		}
	})
}

func BenchmarkVerify(b *testing.B) {
	hashText, err := newHash("secret")
	must(b, err)
	file := parse("passwd", "alice:"+hashText)
	for _, user := range []string{"alice", "unknown"} {
		b.Run(fmt.Sprint("user=", user), func(b *testing.B) {
			for b.Loop() {
				file.Verify(user, []byte("secret"))
			}
		})
	}
}
