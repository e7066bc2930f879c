package passwd

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/files/locate"
)

// MaxPasswordBytes is the longest password that a CONNECT packet can carry.
const MaxPasswordBytes = 65535

// Set gives user this password, and creates the file if there is none. Other
// lines stay as they are, even malformed ones, so that Set can mend a file.
func Set(path, user, password string) error {
	if err := CheckName(user); err != nil {
		return err
	}
	if password == "" {
		return errors.New("the password is empty")
	}
	if len(password) > MaxPasswordBytes {
		return fmt.Errorf("the password is longer than %d bytes", MaxPasswordBytes)
	}
	hashText, err := newHash(password)
	if err != nil {
		return err
	}
	return edit(path, os.O_CREATE, func(lines []string) ([]string, error) {
		return withUser(lines, user, hashText), nil
	})
}

// withUser puts one line in place of all of the user's.
func withUser(lines []string, user, hashText string) []string {
	at := slices.IndexFunc(lines, belongsTo(user))
	if at < 0 {
		at = len(lines)
	}
	return slices.Insert(slices.DeleteFunc(lines, belongsTo(user)), at, user+":"+hashText)
}

// Delete removes user from the file. It is an error if there is no such user.
func Delete(path, user string) error {
	return edit(path, 0, func(lines []string) ([]string, error) {
		if !slices.ContainsFunc(lines, belongsTo(user)) {
			return nil, fmt.Errorf("%s has no user %q", path, user)
		}
		return slices.DeleteFunc(lines, belongsTo(user)), nil
	})
}

func belongsTo(user string) func(line string) bool {
	return func(line string) bool { return user != "" && nameIn(line) == user }
}

// edit replaces the file with a changed copy, in UTF-8 as Mosquitto needs it.
func edit(path string, createFlag int, change func(lines []string) ([]string, error)) error {
	folder, name, err := locate.File(path, createFlag)
	if err != nil {
		return fmt.Errorf("cannot open the password file: %w", err)
	}
	defer folder.Close()
	at := place{folder, name}
	raw, info, unlock, err := at.lock(createFlag)
	if err != nil {
		return fmt.Errorf("cannot open the password file %s: %w", path, err)
	}
	defer unlock()
	text, err := decodeFile(path, raw)
	if err != nil {
		return err
	}
	var lines []string
	for line := range strings.Lines(text) {
		lines = append(lines, strings.TrimSuffix(line, "\n"))
	}
	if lines, err = change(lines); err != nil {
		return err
	}
	newline := "\n"
	if bytes.Contains(raw, []byte("\r\n")) {
		newline = "\r\n"
	}
	if err := at.replace(strings.Join(append(lines, ""), newline), info); err != nil {
		return fmt.Errorf("cannot replace %s, which is unchanged: %w", path, err)
	}
	return nil
}
