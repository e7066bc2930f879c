package figure

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// The size of a timeline's drawing, in the units of its paths.
const (
	timelineColumns = 300
	timelineHeight  = 100
	// A line breaks where points are this many times further apart than usual.
	gapFactor = 4
)

// Timeline draws numbers over time, exact and as shared. Any number of points
// takes the same memory: each column keeps its lowest and highest.
type Timeline struct {
	From, To      time.Time // the first number that is added sets From
	Low, High     float64
	Exact, Shared Series
}

// Series is one line of a Timeline.
type Series struct {
	columns [timelineColumns + 1]column
}

type column struct {
	filled    bool
	low, high float64
}

// Add puts a number on one of t's series.
func (t *Timeline) Add(s *Series, at time.Time, value float64) {
	if t.From.IsZero() {
		t.From, t.Low, t.High = at, value, value
	}
	t.Low, t.High = min(t.Low, value), max(t.High, value)
	share := float64(at.Sub(t.From)) / float64(max(t.To.Sub(t.From), 1))
	c := &s.columns[int(math.Round(min(max(share, 0), 1)*timelineColumns))]
	if !c.filled {
		*c = column{true, value, value}
	}
	c.low, c.high = min(c.low, value), max(c.high, value)
}

// IsEmpty reports whether no number was added.
func (t *Timeline) IsEmpty() bool { return t.From.IsZero() }

// Path returns a series as the data of an SVG path. With round caps, a lone point is a dot.
func (t *Timeline) Path(s *Series) string {
	var filled, distances []int
	for x, c := range &s.columns {
		if c.filled && len(filled) > 0 {
			distances = append(distances, x-filled[len(filled)-1])
		}
		if c.filled {
			filled = append(filled, x)
		}
	}
	slices.Sort(distances)
	var path strings.Builder
	for i, x := range filled {
		command := 'L'
		if i == 0 || x-filled[i-1] > gapFactor*distances[len(distances)/2] {
			command = 'M'
		}
		fmt.Fprintf(&path, "%c%d %.1fV%.1f", command, x, t.y(s.columns[x].low), t.y(s.columns[x].high))
	}
	return path.String()
}

func (t *Timeline) y(value float64) float64 {
	if t.High == t.Low {
		return timelineHeight / 2
	}
	return timelineHeight * (t.High - value) / (t.High - t.Low)
}
