// Package passwd reads and edits password files in Mosquitto's format.
//
// A line is NAME:HASH, a comment that starts with #, or empty. As in Mosquitto, a
// malformed line is passed over. No error or warning shows a hash or a password.
package passwd

import (
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// maxNameBytes is the longest name that a CONNECT packet can carry.
const maxNameBytes = 65535

// File is a loaded password file. It never changes, and a nil File has no users.
type File struct {
	users     map[string]int // index into accounts
	accounts  []account
	mentioned map[string]bool
	warnings  diag.List
}

type account struct {
	hash  hash
	stamp string
	line  int
}

// Load reads the file at path. A line that gives no login is one of the file's Warnings.
func Load(path string) (*File, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	return parse(path, text), nil
}

func readText(path string) (string, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("cannot read the password file: %w", err)
	}
	return decodeFile(path, raw)
}

// Names returns the users, in no order. f may be nil.
func (f *File) Names() []string {
	if f == nil {
		return nil
	}
	return slices.Collect(maps.Keys(f.users))
}

// Mentions reports whether a line has this name, if only an invitation or one
// that gives no login. f may be nil.
func (f *File) Mentions(name string) bool {
	return f.Stamp(name) != "" || f != nil && f.mentioned[name]
}

// Warnings names the lines that do not count. f may be nil.
func (f *File) Warnings() diag.List {
	if f == nil {
		return nil
	}
	return f.warnings
}

// CheckName says why a password file cannot hold name, or returns nil.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("the user name is empty")
	case len(name) > maxNameBytes:
		return fmt.Errorf("the user name is longer than %d bytes", maxNameBytes)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("a user name must be UTF-8 text without control characters")
	case slices.ContainsFunc(strings.Split(name, ":"), looksLikeHash):
		return errors.New("a user name cannot look like a password's hash")
	case name != trimName(name) || name[0] == '#':
		return errors.New(`a user name cannot start with "#", nor start or end with a space or ":"`)
	}
	return nil
}

var decoySeed = maphash.MakeSeed()

// Verify reports whether password is user's. An unknown name costs as much as
// some real account, always the same one, so timing does not tell who exists.
func (f *File) Verify(user string, password []byte) bool {
	if f.Len() == 0 {
		return false
	}
	i, known := f.users[user]
	if !known {
		i = int(maphash.String(decoySeed, user) % uint64(len(f.accounts)))
	}
	return f.accounts[i].hash.matches(password) && known
}

// Stamp returns a value that changes whenever user's password is set, and ""
// for an unknown user.
func (f *File) Stamp(user string) string {
	if f == nil {
		return ""
	}
	if i, known := f.users[user]; known {
		return f.accounts[i].stamp
	}
	return ""
}

// Len returns the number of users.
func (f *File) Len() int {
	if f == nil {
		return 0
	}
	return len(f.accounts)
}
