// Package ownerfile reads and changes the policy file that the console keeps
// for each owner.
//
// A [Draft] is one revision of such a file, with the rules that it would make.
// Changing a draft gives a new one, which has passed every check that a reload
// makes, and only a [Folder] puts one on disk and in force.
package ownerfile

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/policy"
)

// Why a file cannot be read or changed. The texts are meant for its owner.
var (
	ErrConflict = errors.New("your rules were changed somewhere else in the meantime")
	ErrNoFolder = errors.New("the operator keeps all policies in one file, so there is no place for yours")
	ErrMistake  = errors.New("nothing was changed, because your file of rules has a mistake; go to Sharing and correct it first")
	ErrNotYours = errors.New("the place for your rules holds a file that is damaged or not yours; ask the operator to look at it")
)

// Folder is the policy folder of a running broker. It must not be copied.
type Folder struct {
	Path    string
	Options eval.Options
	// InForce returns the rules that the broker goes by.
	InForce func() *ruleset.Rules
	// Activate puts a file in force, or changes nothing and says why.
	Activate func(policy.File) error

	saving sync.Mutex
}

// Open returns the owner's file as it is on disk, or an empty one. If the file
// has mistakes, they are in Draft.Problems.
func (f *Folder) Open(owner string) (*Draft, error) {
	d := &Draft{
		File:    policy.File{Path: f.pathOf(owner), Owner: owner},
		inForce: f.InForce(), options: f.Options,
	}
	if !f.HasPlace() {
		return nil, ErrNoFolder
	}
	data, err := os.ReadFile(d.Path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		d.Data, d.absent = (&policy.OwnerFile{Owner: owner}).Marshal(), true
	case err != nil:
		return nil, err
	case ownerOf(data) != owner:
		return nil, ErrNotYours
	default:
		d.Data = data
	}
	d.check()
	return d, nil
}

// HasPlace reports false if the operator keeps all policies in one file.
func (f *Folder) HasPlace() bool {
	info, err := os.Stat(f.Path)
	return err != nil || info.IsDir()
}

func (f *Folder) pathOf(owner string) string { return filepath.Join(f.Path, "owners", fileName(owner)) }

// AnyRevision makes Save change whatever revision it finds.
const AnyRevision = "*"

// Save changes the owner's file, if that is still at the given revision. When it
// returns without an error, the change is on disk and in force; otherwise neither.
func (f *Folder) Save(owner, revision string, change func(*Draft) (*Draft, error)) (*Draft, error) {
	f.saving.Lock()
	defer f.saving.Unlock()
	before, err := f.Open(owner)
	if err != nil {
		return nil, err
	}
	if isStandIn(before.Data) {
		return nil, ErrUnloadable
	}
	if revision != AnyRevision && revision != before.Revision() {
		return nil, ErrConflict
	}
	after, err := change(before)
	if err != nil {
		return nil, err
	}
	if err := after.CheckDenies(before); err != nil {
		return nil, err
	}
	// Checking takes a while, in which someone may have edited the file by hand.
	if !isOnDisk(before) {
		return nil, ErrConflict
	}
	if err := write(after.File); err != nil {
		return nil, err
	}
	if err := f.Activate(after.File); err != nil {
		// Not wrapped: it may quote other people's files, and must not pass for the owner's mistake.
		return nil, errors.Join(errors.New("putting the file in force: "+err.Error()), restore(before))
	}
	return after, nil
}

func isOnDisk(d *Draft) bool {
	data, err := os.ReadFile(d.Path)
	if d.absent {
		return err != nil
	}
	return slices.Equal(data, d.Data)
}

func write(file policy.File) error {
	if err := os.MkdirAll(filepath.Dir(file.Path), 0o750); err != nil {
		return err
	}
	mode := fs.FileMode(0o640)
	if info, err := os.Stat(file.Path); err == nil {
		mode = info.Mode().Perm()
	}
	return store.WriteFile(file.Path, file.Data, mode)
}

func restore(d *Draft) error {
	if d.absent {
		return os.Remove(d.Path)
	}
	return write(d.File)
}

func ownerOf(data []byte) string {
	file, err := yamlfile.Parse("", data)
	if err != nil || len(file.Documents) == 0 {
		return ""
	}
	if owner := file.Documents[0].Get("owner"); owner != nil && owner.Kind == yamlfile.Scalar {
		return owner.Text
	}
	return ""
}

var (
	plainName     = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,63}$`)
	windowsDevice = regexp.MustCompile(`^(con|prn|aux|nul|com[0-9]|lpt[0-9])$`)
	notPlain      = regexp.MustCompile(`[^a-z0-9]+`)
)

// fileName gives each name a file of its own on every file system, also on
// those that ignore case. No plain name holds a "+".
func fileName(owner string) string {
	if plainName.MatchString(owner) && !windowsDevice.MatchString(owner) {
		return owner + ".yaml"
	}
	hint := strings.Trim(notPlain.ReplaceAllString(strings.ToLower(owner), "-"), "-")
	return fmt.Sprintf("%.32s+%s.yaml", hint, digest([]byte(owner)))
}

func digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:12])
}
