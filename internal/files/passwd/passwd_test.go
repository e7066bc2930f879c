package passwd

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/mqttguard/mqttguard/internal/files/diag"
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

func TestMalformedLinesAreErrorsThatShowNoSecret(t *testing.T) {
	const salt = "SECRETSECRETSECR"
	sum := strings.Repeat("SECRET", 14) + "AA=="
	argon2 := func(costs string) string { return "bob:$argon2id$v=19$" + costs + "$" + salt + "$" + sum[:44] }
	for _, c := range []struct {
		line   string
		column int
		want   string
	}{
		{"SECRET", 1, "expected NAME:HASH"},
		{"$7$101$" + salt + "$" + sum + ":bob", 1, "expected NAME:HASH"},
		{":SECRET", 1, "name is empty"},
		{"alice:SECRET", 1, "already on line 1"},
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
		{"bob:SECRET\xe9", 11, "UTF-8"},
	} {
		file, err := Load(writeFile(t, "alice:"+argon2Vector+"\n"+c.line+"\n"))
		problems, _ := errors.AsType[diag.List](err)
		if file != nil || len(problems) != 1 {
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
	_, err := Load(writeFile(t, "a:x\nb\nc:\n"))
	if problems, _ := errors.AsType[diag.List](err); len(problems) != 3 {
		t.Errorf("got %v, want three problems", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("alice:" + argon2Vector + "\n# comment\nbob:$7$1$AAAAAAAAAAAAAAAA$\n")
	f.Fuzz(func(t *testing.T, text string) {
		file, err := parse("passwd", text)
		if err != nil {
			return
		}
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
	file, err := parse("passwd", "alice:"+hashText)
	must(b, err)
	for _, user := range []string{"alice", "unknown"} {
		b.Run(fmt.Sprint("user=", user), func(b *testing.B) {
			for b.Loop() {
				file.Verify(user, []byte("secret"))
			}
		})
	}
}
