package evaluator

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// Context is what conditions know beyond the request itself. Package
// sensorstate has the broker's implementation.
//
// Topics and keys are assembled for each call and passed as bytes, so that a
// decision allocates nothing. They are valid only until the call returns.
type Context interface {
	// Sensor returns the latest reading on a topic, however old it is.
	Sensor(topic []byte) (Reading, bool)
	// Window sums up a topic's readings in the w.Length before now. It reports
	// false when it cannot tell, which is not the same as a count of zero.
	Window(w *Window, topic []byte, now time.Time) (Stats, bool)
	// Situation returns the state of one instance of s, with For and Hold
	// applied. It may be asked for a key that no reading has fed yet;
	// [Situation.Evaluate] works for any key.
	Situation(s *Situation, key []byte, now time.Time) Truth
	// Source returns the value of context.NAME.
	Source(name string, now time.Time) (Reading, bool)
}

// Reading is a payload that serves as context.
type Reading struct {
	// Doc is decoded already and does not change, as decisions share it.
	Doc  *payload.Doc
	Time time.Time
}

// Window is a span of readings that mean, min, max or count looks at. It
// applies to each topic separately. Its fields must not be changed.
type Window struct {
	// ID is the same for the same window across reloads and restarts.
	ID string
	// Path leads to the value in a payload; it is empty for a bare value.
	Path   payload.Path
	Length time.Duration
}

// Stats sums up the readings in a window.
type Stats struct {
	// Count is the number of readings that have a value at the window's path.
	Count int
	// Numbers is how many of those values are numbers. Sum, Min and Max are theirs.
	Numbers       int
	Sum, Min, Max float64
	// Until is when these figures next change without a new reading, as old
	// ones leave the window. It is zero if they never do.
	Until time.Time
}
