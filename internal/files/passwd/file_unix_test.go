//go:build unix

package passwd

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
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

func TestRootFollowsAnotherUsersLinkOnlyIntoHisFolders(t *testing.T) {
	const rootsText = "root:hers\n"
	service, me := cmp.Or(os.Geteuid(), 1883), os.Geteuid()
	rootsFile := writeFile(t, rootsText)
	rootsFolder, own := filepath.Dir(rootsFile), t.TempDir()
	must(t, os.Chown(own, service, service))
	link := func(in, name, target string, owner int) string {
		path := filepath.Join(in, name)
		must(t, os.Symlink(target, path))
		must(t, os.Lchown(path, owner, owner))
		return path
	}
	for _, path := range []string{
		link(t.TempDir(), "passwd", link(own, "file", rootsFile, service), me), // as under the package
		link(own, "relative", "../"+filepath.Base(rootsFolder)+"/"+filepath.Base(rootsFile), service),
		link(own, "dangling", filepath.Join(rootsFolder, "nologin"), service),
		link(own, "folder", rootsFolder, service) + "/" + filepath.Base(rootsFile),
		link(own, "movable", rootsFile, me),
		link(t.TempDir(), "in-a-shared-folder", rootsFile, service),
	} {
		if me != 0 { // has no rights that another could borrow, and follows them all
			must(t, Set(path, "bob", "secret"))
			continue
		}
		_, inviteErr := Invite(path, "bob", time.Now().Add(time.Hour))
		for _, err := range []error{Set(path, "bob", "secret"), Delete(path, "root"), inviteErr} {
			if err == nil || !strings.Contains(err.Error(), "root does not follow") {
				t.Errorf("%s: %v", path, err)
			}
		}
	}
	if entries, _ := os.ReadDir(rootsFolder); me == 0 && (len(entries) != 1 || content(t, rootsFile) != rootsText) {
		t.Errorf("root's folder has changed: %v", entries)
	}

	pipe := filepath.Join(own, "pipe")
	must(t, syscall.Mkfifo(pipe, 0o600))
	for _, path := range []string{pipe, link(own, "loop", "loop", service), own + "/"} {
		if Set(path, "bob", "secret") == nil {
			t.Errorf("%s was edited", path)
		}
	}
	must(t, Set(link(own, "harmless", "real", service), "bob", "secret"))
	if got := content(t, filepath.Join(own, "real")); got != "bob:NEW\n" {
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
