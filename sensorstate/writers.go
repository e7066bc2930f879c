package sensorstate

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/internal/storage/window"
)

// maxWriters is how many writers a window remembers.
const maxWriters = 8

// windowWriter has readings in a window.
type windowWriter struct {
	writer stored.Writer
	last   int64 // the time of its last one
}

// noteWriter moves a writer to the end of the list, which is in the order of time.
func (w *series) noteWriter(writer stored.Writer, at int64) {
	if writer == "" {
		return
	}
	w.writers = slices.DeleteFunc(w.writers, func(old windowWriter) bool { return old.writer == writer || w.gone(old) <= at })
	if w.writers = append(w.writers, windowWriter{writer, at}); len(w.writers) > maxWriters {
		i := w.dispensableWriter()
		w.writers = slices.Delete(w.writers, i, i+1)
	}
}

// gone is when none of a writer's readings count any more. The last may share its bucket with later ones.
func (w *series) gone(of windowWriter) int64 {
	return of.last + int64(w.Length()+window.Width(w.Length()))
}

// dispensableWriter finds one whose login wrote again later, or else the oldest.
// So a client that reconnects under new client ids pushes no one else out.
func (w *series) dispensableWriter() int {
	seen := map[[2]string]int{}
	for i, each := range w.writers {
		author, _ := each.writer.Author() // unreadable ones count as one login
		login := [2]string{author.Name, author.Login}
		if earlier, ok := seen[login]; ok {
			return earlier
		}
		seen[login] = i
	}
	return 0
}

// judgeWriters makes the window unknown for as long as it has readings of a lost
// writer, and reports a change. Buckets cannot be taken apart by writer, and without
// whole buckets a count of zero could open a grant.
func (w *series) judgeWriters(lost func(stored.Writer) bool) (changed bool) {
	before := w.withheldUntil
	w.withheldUntil = 0
	for _, each := range w.writers {
		if lost(each.writer) {
			w.withheldUntil = max(w.withheldUntil, w.gone(each))
		}
	}
	return w.withheldUntil != before
}

// windowBytes is what the entry's windows count for.
func (e *entry) windowBytes() (n int) {
	for _, w := range e.windows {
		n += window.MaxBytes
		for _, each := range w.writers {
			n += len(each.writer)
		}
	}
	return n
}
