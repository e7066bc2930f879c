// Package topic knows MQTT's topic names and filters: which are valid, and
// which match. Clause numbers are those of MQTT 5.
package topic

import (
	"errors"
	"strings"
	"unicode/utf8"
)

const maxLength = 65535

// CheckName says why name cannot be published to, or returns nil.
func CheckName(name string) error {
	if strings.ContainsAny(name, "+#") { // [MQTT-4.7.0-1]
		return errors.New("a topic cannot contain + or #")
	}
	return checkText(name)
}

// CheckFilter says why filter cannot be subscribed to, or returns nil.
func CheckFilter(filter string) error {
	for rest, more := filter, true; more; {
		var level string
		level, rest, more = strings.Cut(rest, "/")
		if level == "#" && more { // [MQTT-4.7.1-1]
			return errors.New("# must be the last level")
		}
		if len(level) > 1 && strings.ContainsAny(level, "+#") { // [MQTT-4.7.1-2]
			return errors.New("+ and # must fill a whole level")
		}
	}
	return checkText(filter)
}

func checkText(s string) error {
	switch {
	case s == "": // [MQTT-4.7.3-1]
		return errors.New("a topic cannot be empty")
	case len(s) > maxLength: // [MQTT-4.7.3-3]
		return errors.New("a topic cannot be longer than 65535 bytes")
	case !utf8.ValidString(s) || strings.IndexByte(s, 0) >= 0: // [MQTT-4.7.3-2]
		return errors.New("a topic must be UTF-8 without null characters")
	}
	return nil
}

// Levels counts the levels of a name or filter.
func Levels(s string) int { return strings.Count(s, "/") + 1 }

// Match reports whether a valid filter matches a name.
func Match(filter, name string) bool {
	if isReserved(name) && !isReserved(filter) {
		return false
	}
	for {
		want, filterRest, filterMore := strings.Cut(filter, "/")
		level, nameRest, nameMore := strings.Cut(name, "/")
		switch {
		case want == "#":
			return true
		case want != "+" && want != level:
			return false
		case !nameMore:
			return !filterMore || filterRest == "#"
		case !filterMore:
			return false
		}
		filter, name = filterRest, nameRest
	}
}

// WildAt reports whether filter has a wildcard at each level whose bit is set.
func WildAt(filter string, levels uint64) bool {
	for more := true; levels != 0; levels >>= 1 {
		if !more {
			return false
		}
		var level string
		if level, filter, more = strings.Cut(filter, "/"); level == "#" {
			return true
		}
		if levels&1 == 1 && level != "+" {
			return false
		}
	}
	return true
}

// isReserved reports whether a leading wildcard must not match s [MQTT-4.7.2-1].
func isReserved(s string) bool { return strings.HasPrefix(s, "$") }
