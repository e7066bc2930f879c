package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestOnlyItsOwnerImportsIntoADataFolder(t *testing.T) {
	t.Parallel()
	service, isRoot := cmp.Or(os.Geteuid(), 1883), os.Geteuid() == 0
	dir := testkit.Dir(t, map[string]string{"mqttguard.yaml": "data_dir: data"})
	data := filepath.Join(dir, "data")
	if err := errors.Join(os.Mkdir(data, 0o700), os.Chown(data, service, -1)); err != nil {
		t.Fatal(err)
	}
	result := testkit.Run(t, dir, "import", "retained", consoleServe(t, nil).Address)
	if made, _ := os.ReadDir(data); (len(made) == 0) != isRoot || strings.Contains(result.Stderr, "run this command as that user") != isRoot {
		t.Errorf("%+v made %v", result, made)
	}
}

func TestRootWritesThroughNoLinkOfTheServiceUser(t *testing.T) {
	t.Parallel()
	service, isRoot := cmp.Or(os.Geteuid(), 1883), os.Geteuid() == 0
	dir := testkit.Dir(t, map[string]string{"mosquitto.conf": "listener 1883"})
	s := consoleServe(t, nil)
	backup := filepath.Join(dir, "backup.tar.gz")
	if result := testkit.Run(t, s.Dir, "backup", backup); result.Code != 0 {
		t.Fatal(result.Stderr)
	}
	for _, command := range []string{
		"backup LINK/new", "restore BACKUP --data-dir LINK", "restore BACKUP --data-dir LINK/new",
		"import mosquitto CONF --to LINK/new", "init -c LINK/mqttguard.yaml",
	} {
		own, outside := t.TempDir(), t.TempDir()
		link := filepath.Join(own, "link")
		if err := errors.Join(os.Chown(own, service, -1), os.Symlink(outside, link)); err != nil {
			t.Fatal(err)
		}
		args := strings.Fields(command)
		for i, arg := range args {
			args[i] = strings.NewReplacer("LINK", link, "BACKUP", backup, "CONF", filepath.Join(dir, "mosquitto.conf")).Replace(arg)
		}
		result := testkit.Run(t, s.Dir, args...)
		if made, _ := os.ReadDir(outside); (len(made) == 0) != isRoot || strings.Contains(result.Stderr, "root does not follow") != isRoot {
			t.Errorf("%s: %+v made %v", command, result, made)
		}
	}
}

// The package's script runs as it is, but for its folders and the service's user.
func TestPackageUpgradeLetsUsersChangePasswords(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	s.Stop()
	script := deployFile(t, "packaging/deb/postinst",
		"etc=/etc/mqttguard", "etc="+s.Dir, "/var/lib/mqttguard", filepath.Join(s.Dir, "data"), "getent", "true", "/run/systemd/system", "/dev/null",
		"-o mqttguard -g mqttguard", "", "chown mqttguard:mqttguard", fmt.Sprintf("chown %d:%d", os.Getuid(), os.Getgid()))
	for range 2 {
		if result := testkit.Finish(t, testkit.Command(testkit.Need(t, "sh"), "-c", script, "postinst", "configure", "0.1")); result.Code != 0 {
			t.Fatal(result.Stderr)
		}
	}
	s.Restart()
	newAPIClient(t, s).call("bob", "POST /api/v1/password", `{"old":"bob-password","new":"`+newPassword+`"}`).is(http.StatusNoContent)
	testkit.Connect(t, s.Address, testkit.Options{User: "bob", Password: newPassword})

	target, err := os.Readlink(filepath.Join(s.Dir, "passwd"))
	writable := regexp.MustCompile(`(?m)^ReadWritePaths=.*-/etc/mqttguard/` + filepath.Dir(target) + `( |$)`)
	if err != nil || !writable.MatchString(deployFile(t, "deploy/mqttguard.service")) {
		t.Errorf("the unit does not let the service replace %q: %v", target, err)
	}
	alice := s.Connect("alice")
	testkit.Run(t, s.Dir, "passwd", "alice", "--delete") // the broker sees a change behind the link
	alice.WaitClosed()
}
