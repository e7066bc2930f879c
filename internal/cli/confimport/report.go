package confimport

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// report collects what the import has to say. After an error it goes on, so that one run names them all.
type report struct{ errors, warnings diag.List }

func (r *report) fail(l *line, format string, args ...any) {
	problem := diag.Problem{Pos: l.Pos, Message: fmt.Sprintf(format, args...)}
	if !slices.Contains(r.errors, problem) {
		r.errors = append(r.errors, problem)
	}
}

func (r *report) warn(l *line, format string, args ...any) {
	problem := diag.Problem{Pos: l.Pos, Message: fmt.Sprintf(format, args...), Warning: true}
	if l.handled = true; !slices.Contains(r.warnings, problem) {
		r.warnings = append(r.warnings, problem)
	}
}

// passes adds another reader's error, and reports whether there is none.
func (r *report) passes(err error) bool {
	if problems, ok := errors.AsType[diag.List](err); ok {
		r.errors = append(r.errors, problems...)
	} else if err != nil {
		r.fail(new(line), "%v", err)
	}
	return err == nil
}

// isTrue is false without a line.
func (r *report) isTrue(l *line) bool {
	if l == nil {
		return false
	}
	word := l.word()
	if !slices.Contains([]string{"true", "false", "1", "0"}, word) {
		r.fail(l, "%q must be true or false", l.key)
	}
	return word == "true" || word == "1"
}

// number is 0 without a line.
func (r *report) number(l *line) int {
	if l == nil {
		return 0
	}
	n, err := strconv.Atoi(l.word())
	if err != nil {
		r.fail(l, "%q must be a whole number", l.key)
	}
	return n
}

// word is the first word of the value, or "" without a line. Mosquitto ignores what follows a number or a choice.
func (l *line) word() string {
	if l == nil {
		return ""
	}
	word, _ := cutWord(l.value)
	return word
}

// text is the whole value, or "" without a line.
func (l *line) text() string {
	if l == nil {
		return ""
	}
	return l.value
}
