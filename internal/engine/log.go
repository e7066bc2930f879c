package engine

import (
	"errors"
	"strings"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

const maxLoggedProblems = 10

// logFailedReload writes a line for each problem. The excerpts that a terminal
// shows would be a run of escapes in a log.
func (e *Engine) logFailedReload(err error, revision string) {
	problems := problemLines(err)
	for _, problem := range problems[:min(len(problems), maxLoggedProblems)] {
		e.options.Log.Error("reload failed", "error", strings.ReplaceAll(problem, `"`, "'"), "still_in_force", revision,
			"effect", "no change applies, not even a revocation, until 'mqttguard check' passes")
	}
}

func problemLines(err error) (lines []string) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, part := range joined.Unwrap() {
			lines = append(lines, problemLines(part)...)
		}
		return lines
	}
	problems, ok := errors.AsType[diag.List](err)
	if !ok {
		return []string{err.Error()}
	}
	for _, p := range problems.Sorted() {
		p.Source = ""
		lines = append(lines, p.String())
	}
	return lines
}
