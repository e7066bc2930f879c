package sensorstate

import (
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/storage/window"
)

// series is one window on one topic.
type series struct {
	id   string
	path payload.Path
	window.Window
	// since is the time of its first reading: the archive may have earlier ones.
	// It is zero before that reading, and complete once they are loaded.
	since int64
	// retired is set if only the previous policy set has this window.
	retired bool

	writers       []windowWriter
	withheldUntil int64 // it has readings of a writer who has lost the right
}

const complete = -1

// add takes in the value of e. It saves decoding if doc stands for that value.
func (w *series) add(e *entry, doc *payload.Doc) {
	if w.since == 0 {
		w.since = e.time
	}
	if !e.holds(doc) {
		doc = new(payload.Doc)
		doc.ResetAs(e.payload, e.format)
	}
	value := doc.Get(w.path)
	if number, ok := value.Float(); ok {
		w.Add(window.Number(e.time, number))
	} else if value.Kind() != payload.Missing || len(w.path) == 0 {
		w.Add(window.Event(e.time))
	} else {
		return
	}
	w.noteWriter(e.writer, e.time)
	if e.withheld { // a copy of a retained message, whose writer was judged before it came here
		w.withheldUntil = max(w.withheldUntil, w.gone(windowWriter{e.writer, e.time}))
	}
}

// useWindows gives e these windows, keeping the readings of those that it has.
// A new one starts from the latest value. One that is no longer wanted stays for
// another reload, as decisions under the previous set may still be running.
func (e *entry) useWindows(wanted []*eval.Window) {
	var windows []*series
	for _, w := range e.windows {
		// Without a set, e was just restored, and there are no such decisions.
		if !w.retired && e.set != nil || slices.ContainsFunc(wanted, w.is) {
			w.retired = true
			windows = append(windows, w)
		}
	}
	e.windows = windows
	for _, want := range wanted {
		w := e.window(want)
		if w == nil {
			w = &series{id: want.ID, path: want.Path, Window: window.New(want.Length)}
			e.windows = append(e.windows, w)
			if e.present {
				w.add(e, nil)
			}
		}
		w.path, w.retired = want.Path, false
	}
}

func (w *series) is(other *eval.Window) bool { return w.id == other.ID }

func (e *entry) window(want *eval.Window) *series {
	for _, w := range e.windows {
		if w.is(want) {
			return w
		}
	}
	return nil
}

// stats sums up a window. A topic without a value has none: that is unknown, and
// not a count of zero.
func (e *entry) stats(want *eval.Window, now time.Time) (eval.Stats, bool) {
	if e == nil || !e.present || e.withheld {
		return eval.Stats{}, false
	}
	w := e.window(want)
	if w == nil {
		return eval.Stats{}, false
	}
	if now.UnixNano() < w.withheldUntil {
		return eval.Stats{Until: time.Unix(0, w.withheldUntil)}, false
	}
	total, until := w.Total(now.UnixNano())
	stats := eval.Stats{Count: int(total.Count), Numbers: int(total.Numbers), Sum: total.Sum, Min: total.Min, Max: total.Max}
	if until != 0 {
		stats.Until = time.Unix(0, until)
	}
	return stats, true
}

// Window implements [eval.Context].
func (s *Store) Window(w *eval.Window, topic []byte, now time.Time) (eval.Stats, bool) {
	sh := s.shardOfBytes(topic)
	sh.Lock()
	defer sh.Unlock()
	return sh.entries[string(topic)].stats(w, now)
}
