package figure

import (
	"testing"
	"time"
)

func TestATimelineBreaksAtAGap(t *testing.T) {
	start := time.Unix(1e9, 0)
	line := Timeline{To: start.Add(timelineColumns * time.Minute)}
	for minute, value := range []float64{0: 10, 1: 20, 2: 15, 30: 20} {
		if value != 0 {
			line.Add(&line.Exact, start.Add(time.Duration(minute)*time.Minute), value)
		}
	}
	line.Add(&line.Exact, start.Add(time.Second), 15)
	line.Add(&line.Shared, start.Add(-time.Hour), 10) // a rounded time
	if got, want := line.Path(&line.Exact), "M0 100.0V50.0L1 0.0V0.0L2 50.0V50.0M30 0.0V0.0"; got != want {
		t.Errorf("exact: %s, want %s", got, want)
	}
	if got := line.Path(&line.Shared); got != "M0 100.0V100.0" {
		t.Errorf("shared: %s", got)
	}
}
