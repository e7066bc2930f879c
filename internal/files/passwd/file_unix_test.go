//go:build unix

package passwd

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

func TestSetKeepsModeOwnerAndLink(t *testing.T) {
	target := writeFile(t, "")
	must(t, os.Chmod(target, 0o640))
	owner := os.Getuid()
	if owner == 0 {
		owner = 1883
		must(t, os.Chown(target, owner, owner))
	}
	link := filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(target, link))

	must(t, Set(link, "bob", "secret"))

	info, err := os.Stat(target)
	must(t, err)
	if uid := int(info.Sys().(*syscall.Stat_t).Uid); info.Mode() != 0o640 || uid != owner {
		t.Errorf("mode %v and owner %d, want 0640 and %d", info.Mode(), uid, owner)
	}
	if got := content(t, target); got != "bob:NEW\n" {
		t.Errorf("the link's target holds %q", got)
	}
}

func TestEditsAtOnceLoseNothing(t *testing.T) {
	const users = 16
	path := filepath.Join(t.TempDir(), "passwd")
	var editors sync.WaitGroup
	for i := range users {
		editors.Go(func() {
			if err := Set(path, fmt.Sprint("user", i), "secret"); err != nil {
				t.Error(err)
			}
		})
	}
	editors.Wait()
	if got := load(t, path).Len(); got != users {
		t.Errorf("%d users, want %d", got, users)
	}
	info, err := os.Stat(path)
	must(t, err)
	if info.Mode() != 0o600 {
		t.Errorf("a new file has mode %v", info.Mode())
	}
}
