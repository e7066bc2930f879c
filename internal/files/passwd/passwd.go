// Package passwd reads and edits password files in Mosquitto's format.
//
// A line is NAME:HASH, a comment that starts with #, or empty. One malformed
// line makes the whole file an error. No error shows a hash or a password.
package passwd

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/maphash"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/textfile"
)

// maxNameBytes is the longest name that a CONNECT packet can carry.
const maxNameBytes = 65535

// File is a loaded password file. It never changes, and a nil File has no users.
type File struct {
	users    map[string]int // index into accounts
	accounts []account
}

type account struct {
	hash  hash
	stamp string
	line  int
}

// Load reads the file at path. Malformed lines are reported as a diag.List.
func Load(path string) (*File, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the password file: %w", err)
	}
	text, err := textfile.Decode(path, raw)
	if err != nil {
		return nil, err
	}
	return parse(path, text)
}

func parse(path, text string) (*File, error) {
	file := &File{users: map[string]int{}}
	var problems diag.List
	for i, line := range strings.Split(text, "\n") {
		if isComment(line) {
			continue
		}
		if problem := file.add(line, diag.Pos{File: path, Line: i + 1, Column: 1}); problem != nil {
			problems = append(problems, *problem)
		}
	}
	if len(problems) > 0 {
		return nil, problems
	}
	return file, nil
}

func (f *File) add(line string, pos diag.Pos) *diag.Problem {
	name, hashText, ok := splitLine(line)
	if !ok || strings.Count(name, "$") > 1 { // such a name would be a misplaced hash
		return &diag.Problem{Pos: pos, Message: "expected NAME:HASH; remove this line, or start it with #"}
	}
	beforeHash := line[:strings.Index(line, ":")+1]
	source := beforeHash + "***"
	if err := CheckName(name); err != nil {
		return &diag.Problem{Pos: pos, Message: err.Error(), Source: source}
	}
	if first, taken := f.users[name]; taken {
		message := fmt.Sprintf("user %q is already on line %d; remove one of the two", name, f.accounts[first].line)
		return &diag.Problem{Pos: pos, Message: message, Source: source}
	}
	parsed, err := parseHash(hashText)
	if err != nil {
		pos.Column += utf8.RuneCountInString(beforeHash)
		return &diag.Problem{Pos: pos, Message: err.Error() + `; set it anew with "mqttguard passwd"`, Source: source}
	}
	stamp := sha256.Sum256([]byte(hashText))
	f.users[name] = len(f.accounts)
	f.accounts = append(f.accounts, account{parsed, hex.EncodeToString(stamp[:16]), pos.Line})
	return nil
}

func isComment(line string) bool {
	line = strings.TrimSpace(line)
	return line == "" || line[0] == '#'
}

func splitLine(line string) (name, hashText string, ok bool) {
	name, hashText, ok = strings.Cut(line, ":")
	return strings.TrimSpace(name), strings.TrimSpace(hashText), ok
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
	case strings.Contains(name, ":") || strings.Count(name, "$") > 1:
		return errors.New(`a user name cannot hold ":", or more than one "$"`)
	case name != strings.TrimSpace(name) || name[0] == '#':
		return errors.New(`a user name cannot start with "#", nor start or end with a space`)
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
