// Package history says what the context store and the guard need from a time
// series database, so that none has to know the other.
package history

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/storage/window"
)

// ErrCannotDelete says that the database works, and keeps points all the same.
var ErrCannotDelete = errors.New("the database does not delete points")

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

// Reader gives recorded points back. It applies no policy.
type Reader interface {
	// Points yields what a topic got while it had this owner, from one time and
	// before another, oldest first. An error ends it.
	Points(ctx context.Context, owner, topic string, from, before time.Time) iter.Seq2[Point, error]
	// Topics returns the sorted topics on which an owner has points.
	Topics(ctx context.Context, owner string) ([]string, error)
}

// Point is one accepted write.
type Point struct {
	Topic, Owner, Entity string
	Payload              []byte
	Layout               payload.Layout
	Format               payload.Format // the number of Layout, as released
	Time                 time.Time
}

// Span selects the values at one path, on one topic while it had one owner.
type Span struct {
	Topic, Owner string
	Path         payload.Path
	From, Before time.Time
	Width        time.Duration // of a bucket
}
