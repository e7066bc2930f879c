package passwd

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
)

// ErrChanged says that the operator has changed or removed a login meanwhile.
var ErrChanged = errors.New("the login has changed in the password file")

// Change replaces the password that has this stamp. Unlike Set, it cannot bring
// back a user whom the operator has removed from the file.
func Change(path, user, stamp, password string) error {
	return setIf(path, user, password, func(text string) error {
		if stamp == "" || parse(path, text).Stamp(user) != stamp {
			return ErrChanged
		}
		return nil
	})
}

// setIf is Set for a user's own request. allowed gets the file's text while that is locked.
func setIf(path, user, password string, allowed func(text string) error) error {
	if info, err := os.Stat(path); err == nil && info.Mode()&0o222 == 0 { // root could write it anyway
		return fmt.Errorf("%s is read-only: %w", path, fs.ErrPermission)
	}
	hashText, err := newHash(password)
	if err != nil {
		return err
	}
	return edit(path, 0, func(lines []string) ([]string, error) {
		err := allowed(strings.Join(lines, "\n"))
		return withUser(lines, user, hashText), err
	})
}

// With returns a copy of f in which user is as in another file.
func (f *File) With(user string, from *File) *File {
	source, known := from.users[user]
	if !known {
		return f
	}
	changed := *f
	changed.users, changed.accounts = maps.Clone(f.users), slices.Clone(f.accounts)
	if i, ok := f.users[user]; ok {
		changed.accounts[i] = from.accounts[source]
	} else {
		changed.users[user], changed.accounts = len(f.accounts), append(changed.accounts, from.accounts[source])
	}
	return &changed
}
