package passwd

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
)

// An invitation is a comment line, so Mosquitto still reads the file, and one
// edit both sets the password and uses the invitation up:
//
//	# invited EXPIRY SHA-256(CODE) NAME
const invitationPrefix = "# invited "

// ErrNotInvited is the answer to a code that is wrong, used or expired.
var ErrNotInvited = errors.New("there is no such invitation")

type invitation struct {
	expires    time.Time
	hash, user string
}

// parseInvitation returns the zero value for any other line.
func parseInvitation(line string) invitation {
	rest, ok := strings.CutPrefix(strings.TrimSpace(line), invitationPrefix)
	fields := strings.SplitN(rest, " ", 3)
	if !ok || len(fields) != 3 {
		return invitation{}
	}
	expires, err := time.Parse(time.RFC3339, fields[0])
	if err != nil || CheckName(fields[2]) != nil {
		return invitation{}
	}
	return invitation{expires, fields[1], fields[2]}
}

func hashCode(code string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(code))) }

// Invite returns a code with which user can choose a password. It replaces her
// earlier invitation, and leaves a password that she has as it is.
func Invite(path, user string, expires time.Time) (code string, err error) {
	if err := CheckName(user); err != nil {
		return "", err
	}
	code = rand.Text()
	return code, edit(path, os.O_CREATE, func(lines []string) ([]string, error) {
		lines = slices.DeleteFunc(lines, func(line string) bool {
			i := parseInvitation(line)
			return i.user == user || i.user != "" && time.Now().After(i.expires)
		})
		return append(lines, invitationPrefix+expires.UTC().Format(time.RFC3339)+" "+hashCode(code)+" "+user), nil
	})
}

// Invited returns whom a code invites.
func Invited(path, code string) (user string, err error) {
	text, err := readText(path)
	if err != nil {
		return "", err
	}
	return invitedIn(text, code)
}

func invitedIn(text, code string) (user string, err error) {
	hash := hashCode(code)
	for line := range strings.Lines(text) {
		if i := parseInvitation(line); i.hash == hash && time.Now().Before(i.expires) {
			return i.user, nil
		}
	}
	return "", ErrNotInvited
}

// Accept sets the password of the user whom a code invites, and uses the code up.
func Accept(path, user, code, password string) error {
	return setIf(path, user, password, func(text string) error {
		if invited, err := invitedIn(text, code); err != nil || invited == user {
			return err
		}
		return ErrNotInvited
	})
}
