package sensorstate

import (
	"time"

	"github.com/mqttguard/mqttguard/eval"
)

// A client can make its own situation flap with every message, so each instance
// gets this many lines in a period. The next line says how many it stands for.
const (
	linesPerPeriod = 20
	logPeriod      = time.Minute
)

// changeLog is what the log has been told about an instance.
type changeLog struct {
	periodEnds int64
	untold     int32 // changes since the last line
	lines      uint8 // in this period
	seen       eval.Truth
}

// logChange logs the state of a locked instance if it changed. It returns when
// to call it again for a line that it held back.
func (s *Store) logChange(in *instance, now int64) (again int64) {
	l := &in.log
	// A first reading that starts nothing is no change.
	if first := in.next == 0; in.state != l.seen && (!first || in.state == eval.True || l.seen == eval.True) {
		l.untold++
	}
	l.seen = in.state
	if l.untold == 0 || in.tracker.retired.Load() {
		return never
	}
	if now >= l.periodEnds {
		l.periodEnds, l.lines = after(now, logPeriod), 0
	}
	if l.lines == linesPerPeriod {
		return l.periodEnds
	}
	situation := in.tracker.situation.Load()
	args := []any{"situation", situation.Name, "key", in.key, "state", in.state.String()}
	if situation.FileOwner != "" {
		args = append(args, "defined_by", situation.FileOwner)
	}
	if l.untold > 1 {
		args = append(args, "changes", l.untold)
	}
	s.log.Info("situation changed", args...)
	l.untold = 0
	l.lines++
	return never
}
