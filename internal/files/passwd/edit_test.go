package passwd

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

var writtenHash = regexp.MustCompile(`\$7\$1000\$[A-Za-z0-9+/]{16}\$[A-Za-z0-9+/]{86}==`)

// content returns the file with NEW in place of each hash that Set wrote.
func content(t *testing.T, path string) string {
	t.Helper()
	raw, err := os.ReadFile(path)
	must(t, err)
	return writtenHash.ReplaceAllString(string(raw), "NEW")
}

func TestSetChangesOneLine(t *testing.T) {
	for before, want := range map[string]string{
		"":                              "bob:NEW\n",
		"# staff\nalice:x":              "# staff\nalice:x\nbob:NEW\n",
		"# bob:old\nbob:x\n\nbobby:y\n": "# bob:old\nbob:NEW\n\nbobby:y\n",
		"bob:x\nalice:y\nbob:z\n":       "bob:NEW\nalice:y\n",
		"\ufeffbob:x\r\n# end\r\n":      "bob:NEW\r\n# end\r\n",
	} {
		path := writeFile(t, before)
		must(t, Set(path, "bob", "secret"))
		if got := content(t, path); got != want {
			t.Errorf("%q became %q, want %q", before, got, want)
		}
	}
}

func TestStampChangesWithThePassword(t *testing.T) {
	path := writeFile(t, "")
	must(t, Set(path, "alice", "one"))
	must(t, Set(path, "bob", "one"))
	before := load(t, path)
	must(t, Set(path, "bob", "two"))
	after := load(t, path)
	if before.Stamp("alice") != after.Stamp("alice") || before.Stamp("bob") == after.Stamp("bob") || after.Stamp("eve") != "" {
		t.Error("only bob's stamp should have changed")
	}
	if after.Verify("bob", []byte("one")) || !after.Verify("bob", []byte("two")) {
		t.Error("bob's password did not change")
	}
}

func TestSetRefusesWhatTheFileCannotHold(t *testing.T) {
	path := writeFile(t, "")
	for _, user := range []string{"", "a:", ":a", "a:$7$b", "a\nroot", "#a", " a", "a\x00", "\xff", "$7$a", strings.Repeat("a", 65536)} {
		if Set(path, user, "secret") == nil {
			t.Errorf("the name %.20q was taken", user)
		}
	}
	for _, password := range []string{"", strings.Repeat("a", 65536)} {
		if Set(path, "bob", password) == nil {
			t.Errorf("a password of %d bytes was taken", len(password))
		}
	}
	if got := content(t, path); got != "" {
		t.Errorf("the file holds %q", got)
	}
}

func TestDelete(t *testing.T) {
	path := writeFile(t, "# staff\nalice:x\nbob:y\n")
	must(t, Delete(path, "alice"))
	if err := Delete(path, "alice"); err == nil || !strings.Contains(err.Error(), `no user "alice"`) {
		t.Errorf("deleting twice: %v", err)
	}
	if got := content(t, path); got != "# staff\nbob:y\n" {
		t.Errorf("the file holds %q", got)
	}
}
