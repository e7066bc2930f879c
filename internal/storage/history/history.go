// Package history says what the context store needs from a time series
// database, so that neither has to know the other.
package history

import (
	"context"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/storage/window"
)

// Archive records readings and gives them back. It reports its own failures.
type Archive interface {
	// Record copies a point and stores it later. It never waits.
	Record(p Point)
	// Latest calls visit with the newest point of each topic and owner. Its
	// payload is empty if the value was cleared, or too large to keep.
	Latest(ctx context.Context, visit func(Point)) error
	// Buckets sums up the readings in a span, oldest first.
	Buckets(ctx context.Context, s Span) ([]window.Bucket, error)
}

// Point is one accepted write.
type Point struct {
	Topic, Owner, Entity string
	Payload              []byte
	Format               payload.Format
	Time                 time.Time
}

// Span selects the values at one path, on one topic while it had one owner.
type Span struct {
	Topic, Owner string
	Path         payload.Path
	From, Before time.Time
	Width        time.Duration // of a bucket
}
