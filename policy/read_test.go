package policy

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// folder makes files that hold their own names, and links written as "name -> target".
func folder(t *testing.T, entries ...string) string {
	dir := t.TempDir()
	for _, entry := range entries {
		name, target, isLink := strings.Cut(entry, " -> ")
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if isLink {
			if err := os.Symlink(target, path); err != nil {
				t.Fatal(err)
			}
		} else if err := os.WriteFile(path, []byte(name), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestReadFiles(t *testing.T) {
	for want, entries := range map[string][]string{
		"": {"README.md", ".hidden.yaml", "a.yaml~", "a.yaml.bak", ".a.yaml.swp", "#a.yaml#", ".git/a.yaml", "old~/a.yaml", ".#a.yaml -> nowhere"},
		"B.YAML=B.YAML a.yml=a.yml a/z.yaml=a/z.yaml": {"a/z.yaml", "a.yml", "B.YAML"},
		"a/x.yaml=a/x.yaml":                           {"a/x.yaml", "a/loop -> .."},
		"a.yaml=..v2/a.yaml sub/b.yaml=..v2/sub/b.yaml": {
			"..v1/a.yaml", "..v2/a.yaml", "..v2/sub/b.yaml", "..data -> ..v2", "a.yaml -> ..data/a.yaml", "sub -> ..data/sub",
		},
	} {
		dir := folder(t, entries...)
		files, err := ReadFiles(dir)
		var got []string
		for _, f := range files {
			name, _ := filepath.Rel(dir, f.Path)
			got = append(got, filepath.ToSlash(name)+"="+string(f.Data))
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("got %v, %v; want %s", got, err, want)
		}
	}
}

func TestAFileThatCannotBeReadIsAnError(t *testing.T) {
	for _, path := range []string{folder(t, "deny.yaml -> nowhere"), folder(t, "denies -> nowhere"), filepath.Join(t.TempDir(), "absent")} {
		if files, err := ReadFiles(path); err == nil {
			t.Errorf("got %v", files)
		}
	}
}

func TestLoadTakesOneFile(t *testing.T) {
	if m, err := Load("testdata/ward.yaml"); err != nil || len(m.Policies) != 3 {
		t.Errorf("got %v, %v", m, err)
	}
}
